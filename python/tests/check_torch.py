"""Checks the PyTorch wrapper against central differences. PyTorch is large, so this is run by hand."""

import numpy as np
import torch

import wh_gpu.torch

rng = np.random.default_rng(0)
medium = {"speed": 1 + 0.02 * rng.random((4, 3)), "density": 2 + 0.02 * rng.random((3, 3))}
receivers = wh_gpu.torch.differentiable(
    {
        "format": 2,
        "omega": 7.0,
        "domain": {"kind": "box", "min": [0, 0], "max": [1.2, 1]},
        "medium": {"equation": "acoustic", "damping": 0.5} | medium,
        "solver": {"tolerance": 1e-10},
        "source": [{"kind": "point", "at": [0.3, 0.2]}],
        "receivers": {"points": [[0.9, 0.8], [0.5, 0.6]]},
    },
    device="cpu",
)
tensors = tuple(torch.tensor(values, requires_grad=True) for values in medium.values())
torch.autograd.gradcheck(lambda c, rho: receivers(speed=c, density=rho), tensors, eps=1e-5, rtol=1e-3, nondet_tol=1e-8)


def power(speed):
    return (abs(receivers(speed=speed)) ** 2).sum()


speeds = torch.stack([tensors[0].detach(), 1.01 * tensors[0].detach()])
batched = torch.func.vmap(torch.func.grad(power))(speeds)
torch.testing.assert_close(batched[0], torch.autograd.grad(power(tensors[0]), tensors[0])[0])
assert not torch.allclose(batched[0], batched[1])
print("PyTorch's gradients match central differences")
