"""An online separator's update: its nonlinearities, and the moments that decide its stability."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from blindcomm.algorithms.fastica import Score, radial, shape_for
from blindcomm.algorithms.online_separation import CONJUGATE, CUBE, LINEAR, TANH, Form, adapt
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, column_dots, energy

Nonlinearity = Literal["auto", "extended", "tanh", "cube"]


def resolved(nonlinearity: Nonlinearity, alphabets: tuple[Alphabet, ...]) -> Nonlinearity:
    """`auto` is what suits the sources' laws, and `extended` where no one curve does."""
    if nonlinearity != "auto":
        return nonlinearity
    shape = shape_for(alphabets)
    return "cube" if shape == "cube" else "tanh" if shape else "extended"


@dataclass(frozen=True, eq=False)
class Curve:
    """A nonlinearity f for each of some outputs y, with its moments on them."""

    coefficients: Array
    """(outputs, 4), as the loop takes them."""
    slope: Array
    """k = E f'(y)."""
    product: Array
    """E f(y) y*."""
    power: Array
    """E |y|^2."""

    @classmethod
    def line(cls, y: Array) -> "Curve":
        coefficients = np.zeros((y.shape[1], 4), complex)
        coefficients[:, LINEAR] = 1
        power = energy(y).mean(axis=0) + 1e-300
        return cls(coefficients, np.ones(len(power)), power, power)

    @classmethod
    def of(cls, shape: Literal["tanh", "cube"], y: Array, plain: bool = False) -> "Curve":
        """For non-circular y, unless `plain`, the mean slope against y* is moved over to y.

        That changes nothing for a real signal. Without it, a + j b and a - j b would be as good
        as two BPSK sources a and b.
        """
        score, power = Score.of(shape, y), energy(y).mean(axis=0) + 1e-300
        twist = score.conjugate_slope * (not plain)
        moved = (twist * np.mean(y * y, axis=0).conj()).real / power
        coefficients = np.zeros((len(power), 4), complex)
        coefficients[:, CUBE if shape == "cube" else TANH] = 1
        coefficients[:, LINEAR], coefficients[:, CONJUGATE] = moved, -twist
        product = column_dots(y, score.values).real / len(y)
        return cls(coefficients, score.slope + moved, product, power)

    @property
    def kappa(self) -> Array:
        """E f'(y) E|y|^2 - E f(y) y*: 0 for a Gaussian, and positive where f suits y."""
        return np.asarray(self.slope * self.power - self.product)

    def where(self, chosen: Array, other: "Curve") -> "Curve":
        """This curve for the chosen outputs, and the other for the rest."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Curve(*(np.where(chosen, own.T, rest.T).T for own, rest in pairs))

    def plus(self, other: "Curve", factor: float | Array) -> "Curve":
        return Curve(
            self.coefficients + (factor * other.coefficients.T).T,
            self.slope + factor * other.slope,
            self.product + factor * other.product,
            self.power,
        )

    def moments(self, y: Array) -> dict[str, Array]:
        """Those of Amari, Chen and Cichocki's conditions, and Cardoso and Laheld's kappa."""
        gains = self.coefficients.real
        slope = gains[:, CUBE] * radial("cube", y)[1] + gains[:, TANH] * radial("tanh", y)[1]
        m = np.mean(energy(y) * slope, axis=0)
        # The terms in y and y* cancel along y's own direction, but for the line that was added.
        m += gains[:, LINEAR] * self.power
        m += (self.coefficients[:, CONJUGATE] * np.mean(y * y, axis=0).conj()).real
        return {"variance": self.power, "k": self.slope, "m": m, "kappa": self.kappa}


def peaked(nonlinearity: Nonlinearity, y: Array) -> Array:
    """Which outputs are to be treated as super-Gaussian."""
    if nonlinearity == "extended":
        return Curve.of("tanh", y).kappa > 0
    return np.full(y.shape[1], nonlinearity == "tanh")


def score_curve(nonlinearity: Nonlinearity, y: Array, textbook: bool) -> Curve:
    """tanh y for super-Gaussian outputs and y^3 for sub-Gaussian ones.

    The textbook's `extended` is that of Lee, Girolami and Sejnowski: y + tanh y or y - tanh y.
    """
    if textbook and nonlinearity == "extended":
        tanh = Curve.of("tanh", y, True)
        return Curve.line(y).plus(tanh, np.where(tanh.kappa > 0, 1, -1))
    if textbook:
        return Curve.of("cube" if nonlinearity == "cube" else "tanh", y, True)
    if nonlinearity == "cube":
        return Curve.of("cube", y)
    line, tanh = Curve.line(y), Curve.of("tanh", y)
    # Across a non-circular output's axis the moved slope would make f fall, and the gain run away.
    rising = tanh.plus(line, -2 * tanh.coefficients[:, LINEAR].real)
    if nonlinearity == "tanh":
        return rising
    # A flat law with outliers suits neither; y - tanh y has the opposite kappa to tanh y.
    cube = Curve.of("cube", y)
    return rising.where(tanh.kappa > 0, cube.where(cube.kappa > 0, line.plus(tanh, -1)))


def hebbian_curves(nonlinearity: Nonlinearity, y: Array, textbook: bool) -> tuple[Curve, Curve]:
    """f and g for a rule that cancels E f(y_i) g(y_j)*. It is stable if f suits y better than g."""
    if textbook:
        cube, tanh = Curve.of("cube", y, True), Curve.of("tanh", y, True)
        chosen = peaked(nonlinearity, y)
        return tanh.where(chosen, cube), Curve.line(y).where(chosen, tanh)
    f = score_curve(nonlinearity, y, False)
    return f, Curve.of("tanh", y).where(f.coefficients[:, CUBE] != 0, Curve.line(y))


class Rule(NamedTuple):
    form: Form
    f: Curve
    g: Curve
    newton: Array | None = None
    swapped: Array | bool = False
    """The outputs for which f and g change places."""
    cascade: bool = False
    """Whether each stretch of samples trains a new matrix on the outputs of the last."""

    def adapt(self, matrix: Array, rows: Array, steps: Array, guard: float) -> Array:
        """Change `matrix` by a step for each of the rows (count, size), and return the outputs."""
        both = np.array([self.f.coefficients, self.g.coefficients])
        curves = np.where(np.reshape(self.swapped, (-1, 1)), both[::-1], both)
        inverse = np.linalg.pinv(matrix) if self.form == Form.PLAIN else matrix
        newton = np.zeros((2, 0, 0)) if self.newton is None else self.newton
        outputs = np.empty_like(rows)
        adapt(matrix, inverse, rows, steps, guard, int(self.form), curves, newton, outputs)
        return outputs
