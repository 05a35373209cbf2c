"""Two-point finite volumes, written out face by face. It shares no code with the package."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve


class PlainVolumes:
    """`kappa` has the shape `cells + (d,)`, and is zero in dead cells, where `u` is NaN.

    `outside(cell, axis, upper)` describes a face that has no live cell beyond it: None if it is
    sealed, or `(name, kind, b, data)`, where `data` is a function of the face's centre.
    `resistance(cell, axis)` is that of a contact on the face to the next cell.
    """

    def __init__(self, kappa, widths, origin, outside, resistance=lambda cell, axis: 0.0):
        self.kappa, self.widths, self.shape = kappa, widths, kappa.shape[:-1]
        self.lines = [o + np.cumsum(w) - w / 2 for o, w in zip(origin, widths, strict=True)]
        self.live = kappa.any(axis=-1)
        self.links, self.outlets = [], []
        for cell in map(tuple, np.argwhere(self.live)):
            for axis, upper in np.ndindex(len(cell), 2):
                other = tuple(i + (2 * upper - 1) * (a == axis) for a, i in enumerate(cell))
                area = self.volume(cell) / widths[axis][cell[axis]]
                if 0 <= other[axis] < self.shape[axis] and self.live[other]:
                    if upper:
                        total = self.half(cell, axis) + self.half(other, axis)
                        self.links.append((cell, other, area / (total + resistance(cell, axis))))
                elif found := outside(cell, axis, upper):
                    self._add_outlet(cell, axis, upper, area, *found)

    def volume(self, cell):
        return np.prod([w[i] for w, i in zip(self.widths, cell, strict=True)])

    def centre(self, cell):
        return np.array([line[i] for line, i in zip(self.lines, cell, strict=True)])

    def half(self, cell, axis):
        kappa = self.kappa[cell][axis]
        return self.widths[axis][cell[axis]] / 2 / kappa if kappa else np.inf

    def _add_outlet(self, cell, axis, upper, area, name, kind, b, data):
        """The outflow is `tie u - load`."""
        place, half = self.centre(cell), self.half(cell, axis)
        place[axis] += (upper - 0.5) * self.widths[axis][cell[axis]]
        if kind == "dirichlet":
            self.outlets.append((name, cell, area / half, area / half * data(*place)))
        else:
            share = area / (1 + b * half) if b else area
            self.outlets.append((name, cell, b * share, data(*place) * share))

    def tie(self, name, mask, conductance, level, inflow=0.0):
        """Each live cell of `mask` gets `conductance (level - u) + inflow`."""
        arrays = np.broadcast_arrays(conductance, level, inflow, mask)[:3]
        for cell in map(tuple, np.argwhere(mask & self.live)):
            tie, height, given = (array[cell] for array in arrays)
            self.outlets.append((name, cell, tie, tie * height + given))

    def solve(self, source, fixed=None):
        """`source` has a value per cell, and so has `fixed`, with NaN where `u` is unknown."""
        number = np.arange(self.live.size).reshape(self.shape)
        matrix = sp.lil_matrix(sp.diags(1.0 * ~self.live.ravel()))
        load = np.array([source[c] * self.volume(c) * self.live[c] for c in np.ndindex(self.shape)])
        for first, second, link in self.links:
            for i, j in ((number[first], number[second]), (number[second], number[first])):
                matrix[i, i] += link
                matrix[i, j] -= link
        for _, cell, tie, given in self.outlets:
            matrix[number[cell], number[cell]] += tie
            load[number[cell]] += given
        self.matrix, self.load = matrix.tocsc(), load
        if fixed is not None:
            is_free = np.isnan(fixed).ravel()
            matrix = sp.diags(1.0 * is_free) @ self.matrix + sp.diags(1.0 * ~is_free)
            load = np.where(is_free, load, fixed.ravel())
        return np.where(self.live, spsolve(matrix.tocsc(), load).reshape(self.shape), np.nan)

    def reactions(self, u):
        """What must leave each cell, beyond its outlets, for it to balance."""
        return (self.load - self.matrix @ np.nan_to_num(u).ravel()).reshape(self.shape)

    def multiscale(self, block, threshold, layers, corrected):
        """After `solve`: the stabilized basis's answer, dense and uncondensed.

        `block` divides the cells. An element has the ties of its cells and the links that lead up
        from them. Its modes leave the ties out. The part `corrected` of the load gets correctors.
        """
        a, size = self.matrix.toarray(), self.live.size
        number = np.arange(size).reshape(self.shape)
        at = np.indices(self.shape).reshape(len(block), -1).T
        elements = []
        for index in np.ndindex(*np.floor_divide(self.shape, block)):
            owned = (at // block == index).all(axis=1)
            a_k, (weight, strength) = np.zeros((size, size)), np.zeros((2, size))
            for first, second, link in self.links:
                if owned[number[first]]:
                    ends = [number[first], number[second]]
                    a_k[np.ix_(ends, ends)] += link * np.array([[1, -1], [-1, 1]])
                    weight[ends] += 12 * link / 2 / (np.subtract(second, first) @ block) ** 2
                    strength[ends] += link
            nodes, phi = np.flatnonzero(weight), np.zeros((size, 0))
            if len(nodes):
                pencil = a_k[np.ix_(nodes, nodes)], np.diag(weight[nodes])
                values, vectors = scipy.linalg.eigh(*pencil)
                phi = np.zeros((size, np.clip(np.sum(values < threshold), 1, np.prod(block) // 4)))
                phi[nodes] = vectors[:, : phi.shape[1]]
            for _, cell, tie, _ in self.outlets:
                a_k[number[cell], number[cell]] += tie * owned[number[cell]]
            lo, hi = (np.add(index, shift) * block for shift in (-layers, layers + 1))
            free = (((at > lo) | (lo == 0)) & (at < hi)).all(axis=1) & self.live.ravel()
            elements.append((a_k, weight[:, None] * phi, strength, phi, owned, free))
        moments, total = np.hstack([e[1] for e in elements]), sum(e[2] for e in elements)
        chi = np.hstack([(e[2] / np.where(total, total, 1))[:, None] * e[3] for e in elements])
        patch, psi, z = a + moments @ moments.T, chi.copy(), np.zeros(size)
        for a_k, *_, owned, free in elements:
            inverse = np.linalg.inv(patch[np.ix_(free, free)])
            psi[free] -= inverse @ (a_k @ chi)[free]
            z[free] += inverse @ (corrected * owned)[free]
        u = z + psi @ np.linalg.solve(psi.T @ a @ psi, psi.T @ (self.load - a @ z))
        return np.where(self.live, u.reshape(self.shape), np.nan)

    def outflows(self, u):
        totals = {}
        for name, cell, tie, given in self.outlets:
            totals[name] = totals.get(name, 0.0) + tie * u[cell] - given
        return totals
