"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of each matrix's gradient statistics.

On small networks it needs several times fewer steps than Adam, which matters without a GPU.
"""

import torch

_MEAN, _SQUARE = 0.93, 0.99  # how slowly the moments forget
_REFRESH = 20  # steps between new bases


class _Matrix:
    def __init__(self, weights: torch.Tensor) -> None:
        self.weights = weights
        self.mean, self.square = torch.zeros_like(weights), torch.zeros_like(weights)
        self.moments = [torch.zeros(size, size) for size in weights.shape]
        self.bases = [torch.eye(size) for size in weights.shape]

    def step(self, gradient: torch.Tensor, rate: float, count: int) -> None:
        self.moments[0].lerp_(gradient @ gradient.T, 1 - _SQUARE)
        self.moments[1].lerp_(gradient.T @ gradient, 1 - _SQUARE)
        if count % _REFRESH == 0:
            fresh = [torch.linalg.eigh(moment.double())[1].float() for moment in self.moments]
            left, right = ((new.T @ old) ** 2 for new, old in zip(fresh, self.bases, strict=True))
            self.square, self.bases = left @ self.square @ right.T, fresh
        left, right = self.bases
        self.mean.lerp_(gradient, 1 - _MEAN)
        self.square.lerp_((left.T @ gradient @ right) ** 2, 1 - _SQUARE)
        spread = (self.square / (1 - _SQUARE**count)).sqrt() + 1e-7
        self.weights -= rate * left @ (left.T @ self.mean @ right / spread) @ right.T


class Soap:
    """Optimises matrices. A gradient far larger than the recent ones is scaled down."""

    def __init__(self, matrices: list[torch.Tensor]) -> None:
        self._matrices, self._count, self._usual = list(map(_Matrix, matrices)), 0, 10.0

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Move every matrix against its gradient, and clear that."""
        gradients = [matrix.weights.grad for matrix in self._matrices]
        norm = float(torch.sqrt(sum((gradient**2).sum() for gradient in gradients)))
        self._count += 1
        for matrix, gradient in zip(self._matrices, gradients, strict=True):
            if norm < float("inf"):
                matrix.step(gradient * min(1, 1.5 * self._usual / norm), rate, self._count)
            matrix.weights.grad = None
        if norm < float("inf"):
            self._usual += 0.05 * (min(norm, 3 * self._usual) - self._usual)
