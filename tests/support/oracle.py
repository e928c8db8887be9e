"""docs/conventions.md, written out with dense matrices. It shares no code with the product.

A model is the plain dict of its file, so nothing here passes through the product's geometry.
"""

import itertools
from functools import reduce

import numpy as np
from scipy import sparse


def spin_matrices(s):
    """Sx, Sy and Sz in the basis m = s, ..., -s, from <m + 1| S+ |m>."""
    m = np.arange(s, -s - 1, -1)
    up = np.zeros((len(m), len(m)))
    for column in range(1, len(m)):
        up[column - 1, column] = np.sqrt((s - m[column]) * (s + m[column] + 1))
    return [(up + up.T) / 2, (up - up.T) / 2j, np.diag(m)]


def stevens(name, s):
    """From the table of Hutchings, Solid State Phys. 16, 227 (1964)."""
    Sx, Sy, Sz = spin_matrices(s)
    rank, order, X, m = int(name[1]), int(name[2:]), s * (s + 1), np.diag(Sz)
    along_z = {
        (2, 0): 3 * m**2 - X,
        (2, 1): m,
        (4, 0): 35 * m**4 - (30 * X - 25) * m**2 + 3 * X**2 - 6 * X,
        (4, 1): 7 * m**3 - (3 * X + 1) * m,
        (4, 2): 7 * m**2 - X - 5,
        (4, 3): m,
        (6, 0): 231 * m**6
        - (315 * X - 735) * m**4
        + (105 * X**2 - 525 * X + 294) * m**2
        - (5 * X**3 - 40 * X**2 + 60 * X),
        (6, 1): 33 * m**5 - (30 * X - 15) * m**3 + (5 * X**2 - 10 * X + 12) * m,
        (6, 2): 33 * m**4 - (18 * X + 123) * m**2 + X**2 + 10 * X + 102,
        (6, 3): 11 * m**3 - (3 * X + 59) * m,
        (6, 4): 11 * m**2 - X - 38,
        (6, 5): m,
    }
    F = np.diag(along_z.get((rank, abs(order)), np.ones_like(m)))
    up = np.linalg.matrix_power(Sx + 1j * Sy, abs(order))
    ladder = (up - up.conj().T) / 2j if order < 0 else (up + up.conj().T) / 2
    return (F @ ladder + ladder @ F) / 2


def single_ion(name, s):
    """A Stevens operator, or the mean of a product such as "Sx^2 Sy" over all its orders."""
    if name.startswith("O"):
        return stevens(name, s)
    S = dict(zip("xyz", spin_matrices(s), strict=True))
    factors = "".join(word[1] * int(word[3:] or 1) for word in name.split())
    orders = set(itertools.permutations(factors))
    return sum(reduce(np.matmul, [S[axis] for axis in order]) for order in orders) / len(orders)


class Oracle:
    """`size` cells of `model`. Its sites are listed cell by cell, with the last axis fastest."""

    def __init__(self, model, size, periodic=True):
        self.model, self.size, self.periodic = model, tuple(size), periodic
        self.cells = list(itertools.product(*map(range, size)))
        self.sites = [(cell, site) for cell in self.cells for site in model["sites"]]
        self.index = {(cell, site["name"]): n for n, (cell, site) in enumerate(self.sites)}
        self.positions = np.array([np.add(cell, site["position"]) for cell, site in self.sites])
        self.S = [
            [self.on_site(n, S) for S in spin_matrices(site["spin"])]
            for n, (_, site) in enumerate(self.sites)
        ]

    def on_site(self, n, matrix):
        factors = [sparse.identity(round(2 * site["spin"] + 1)) for _, site in self.sites]
        factors[n] = matrix
        return sparse.csr_array(reduce(sparse.kron, factors))

    def number(self, term):
        """A number, a signed product of numbers and parameters, or a list of those."""
        if not isinstance(term, str):
            return np.array([self.number(x) for x in term]) if np.ndim(term) else float(term)
        parameters = self.model.get("parameters", {})
        factors = [x.strip() for x in term.lstrip("+-").split("*")]
        return (-1 if term[0] == "-" else 1) * np.prod(
            [float(parameters.get(x, x)) for x in factors]
        )

    def matrix(self, term):
        value = self.number(term)
        return value if np.ndim(value) == 2 else np.diag(value * np.ones(3))

    def ends(self, bond):
        """(first name, second name, offset) for each pair of a bond's entry, once."""
        if "distance" not in bond:
            return [(*bond["sites"], bond.get("offset", (0, 0, 0)))]
        lattice, found = np.array(self.model.get("lattice", np.eye(3))), []
        offsets = itertools.product(range(-3, 4), repeat=3)
        for a, b, offset in itertools.product(self.model["sites"], self.model["sites"], offsets):
            length = np.linalg.norm((np.add(b["position"], offset) - a["position"]) @ lattice)
            backwards = (b["name"], a["name"], tuple(-n for n in offset))
            if abs(length / bond["distance"] - 1) < 1e-3 and backwards not in found:
                found.append((a["name"], b["name"], offset))
        return found

    def pairs(self, bond):
        for cell, (first, second, offset) in itertools.product(self.cells, self.ends(bond)):
            target = np.add(cell, offset)
            target = tuple(target % self.size if self.periodic else target)
            if target in self.cells:
                yield self.index[cell, first], self.index[target, second]

    def hamiltonian(self):
        H, S = 0, self.S
        for bond in self.model.get("bonds", []):
            J, dm = self.matrix(bond.get("J", 0)), self.number(bond.get("dm", [0, 0, 0]))
            for i, j in self.pairs(bond):
                for a, b in itertools.product(range(3), repeat=2):
                    H = H + J[a, b] * S[i][a] @ S[j][b]
                product = sum(S[i][a] @ S[j][a] for a in range(3))
                H = H + self.number(bond.get("biquadratic", 0)) * product @ product
                for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
                    H = H + dm[a] * (S[i][b] @ S[j][c] - S[i][c] @ S[j][b])
        field = self.number(self.model.get("field", [0, 0, 0]))
        for i, (_, site) in enumerate(self.sites):
            A = self.matrix(site.get("anisotropy", 0))
            for a, b in itertools.product(range(3), repeat=2):
                H = H + A[a, b] * S[i][a] @ S[i][b]
            H = H - sum(field[a] * S[i][a] for a in range(3))
            tesla = self.number(self.model.get("field_tesla", [0, 0, 0]))
            zeeman = 0.05788381806 * tesla @ self.matrix(site.get("g", 2))  # in meV
            H = H + sum(zeeman[a] * S[i][a] for a in range(3))
            for name, coefficient in site.get("single_ion", {}).items():
                H = H + self.number(coefficient) * self.on_site(i, single_ion(name, site["spin"]))
        return H.toarray()

    def moment(self, site, Q):
        """f(Q) g, for an ion that is given by its seven coefficients."""
        A, a, B, b, C, c, D = site.get("ion", [0, 0, 0, 0, 0, 0, 1])
        s2 = Q @ Q / (4 * np.pi) ** 2
        f = A * np.exp(-a * s2) + B * np.exp(-b * s2) + C * np.exp(-c * s2) + D
        return f * self.matrix(site.get("g", 2))

    def operators(self, q, component):
        """The operators whose spectra add up to the component's."""
        phases = np.exp(2j * np.pi * self.positions @ q) / np.sqrt(len(self.sites))
        if component in ("perp", "neutron"):
            Q = 2 * np.pi * np.linalg.solve(self.model.get("lattice", np.eye(3)), q)
            across = np.eye(3) - np.outer(Q, Q) / (Q @ Q) if Q.any() else np.eye(3) * (2 / 3) ** 0.5
            M = [0, 0, 0]
            for phase, S, (_, site) in zip(phases, self.S, self.sites, strict=True):
                weights = across @ self.moment(site, Q) if component == "neutron" else across
                M = [M[a] + phase * sum(weights[a, b] * S[b] for b in range(3)) for a in range(3)]
            return M
        axes = range(3) if component == "trace" else ["xyz".index(component[0])]
        return [sum(phase * S[a] for phase, S in zip(phases, self.S, strict=True)) for a in axes]

    def spectrum(self, kT, q, component, omega, eta):
        """S(q, omega), (n_kT, n_q, n_omega), by the sum over every pair of states."""
        energies, states = np.linalg.eigh(self.hamiltonian())
        energies -= energies[0]
        strength = np.array(  # [q, final, initial]
            [
                sum(
                    np.abs(states.conj().T @ (S @ states)) ** 2
                    for S in self.operators(one, component)
                )
                for one in np.asarray(q)
            ]
        )
        p = np.array([np.exp(-energies / T) if T else energies < 1e-9 for T in kT], float)
        p /= p.sum(axis=1, keepdims=True)
        values = np.zeros((len(kT), len(q), len(omega)))
        for n in np.flatnonzero(p.max(axis=0) > 1e-14):
            detuning = omega - (energies - energies[n])[:, None]
            lorentzian = eta / np.pi / (detuning**2 + eta**2)
            values += p[:, n, None, None] * (strength[:, :, n] @ lorentzian)
        return values
