"""The networks. The finder and the tracer give log odds."""

from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from matching.silhouettes.inputs import FINDER_PX

ENCODER = "timm/resnet18.a1_in1k"  # Wightman, Touvron and Jégou, "ResNet strikes back", 2021. Apache-2.0
IMAGENET_MEAN, IMAGENET_SIGMA = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # of red, green and blue


def _layer(inputs: int, outputs: int, size: int = 3, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, size, stride, (size - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class _Residual(nn.Module):
    """A block of ResNet-18. Its parts are named as in the published weights."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = outputs // inputs
        self.conv1, self.bn1, _ = _layer(inputs, outputs, stride=stride)
        self.conv2, self.bn2, _ = _layer(outputs, outputs)
        self.downsample = _layer(inputs, outputs, 1, stride)[:2] if stride > 1 else nn.Identity()

    def forward(self, x: Tensor) -> Tensor:
        return torch.relu(self.bn2(self.conv2(torch.relu(self.bn1(self.conv1(x))))) + self.downsample(x))


class Encoder(nn.Module):
    """The first three stages of ResNet-18. The earliest is frozen, and so keeps what real photographs taught it."""

    def __init__(self) -> None:
        super().__init__()
        self.conv1, self.bn1, _ = _layer(3, 64, 7, 2)
        self.layer1, self.layer2, self.layer3 = (
            nn.Sequential(_Residual(inputs, outputs), _Residual(outputs, outputs))
            for inputs, outputs in ((64, 64), (64, 128), (128, 256))
        )
        self.frozen = self.conv1, self.bn1, self.layer1
        for part in self.frozen:
            part.requires_grad_(False)

    def load_pretrained(self) -> None:
        from huggingface_hub import hf_hub_download
        from safetensors.torch import load_file

        published = load_file(hf_hub_download(ENCODER, "model.safetensors"))
        self.load_state_dict({name: published[name] for name in self.state_dict()})

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        for part in self.frozen:
            part.eval()
        return self

    def forward(self, rgb: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Features at a half, a quarter, an eighth and a sixteenth of the size."""
        half = torch.relu(self.bn1(self.conv1(rgb)))
        quarter = self.layer1(functional.max_pool2d(half, 3, 2, 1))
        eighth = self.layer2(quarter)
        return half, quarter, eighth, self.layer3(eighth)


class _Rise(nn.Module):
    """Doubles the size of coarse features, and joins finer ones to them."""

    def __init__(self, coarse: int, fine: int, outputs: int) -> None:
        super().__init__()
        self.coarse, self.fine = nn.Conv2d(coarse, outputs, 1), nn.Conv2d(fine, outputs, 1, bias=False)
        self.joined = _layer(outputs, outputs)

    def forward(self, coarse: Tensor, fine: Tensor) -> Tensor:
        return self.joined(torch.relu(functional.interpolate(self.coarse(coarse), scale_factor=2) + self.fine(fine)))


class Finder(nn.Module):
    """From `finder_input` to two masks of half its size: the object that is meant, and all objects."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = Encoder()
        sigma = torch.tensor(IMAGENET_SIGMA)
        self.to_rgb = nn.Conv2d(5, 3, 1).requires_grad_(False)
        self.to_rgb.weight.copy_((torch.eye(5)[[2, 1, 0]] / sigma[:, None])[..., None, None])
        self.to_rgb.get_parameter("bias").copy_((0.5 - torch.tensor(IMAGENET_MEAN)) / sigma)
        self.hints = nn.Conv2d(2, 128, 3, padding=1, bias=False)
        self.coarse_hints = nn.Conv2d(2, 96, 4, 2, 1, bias=False)
        self.place = nn.Parameter(torch.zeros(1, 96, FINDER_PX // 16, FINDER_PX // 16))
        self.narrowed, self.near = _layer(256, 96, 1), _layer(96, 96)
        self.far = nn.Sequential(_layer(96, 96, stride=2), _layer(96, 96), _layer(96, 96))
        self.rises = nn.ModuleList([_Rise(96, 96, 96), _Rise(96, 128, 64), _Rise(64, 64, 32), _Rise(32, 64, 16)])
        self.answer = nn.Conv2d(16, 2, 3, padding=1)

    def forward(self, shown: Tensor) -> Tensor:
        half, quarter, eighth, sixteenth = self.encoder(self.to_rgb(shown))
        hints = 4 * functional.avg_pool2d(shown[:, 3:], 8)
        near = self.near(self.narrowed(sixteenth) + self.coarse_hints(hints) + self.place.to(sixteenth.dtype))
        x = self.far(near)
        for rise, fine in zip(self.rises, (near, eighth + self.hints(hints), quarter, half), strict=True):
            x = rise(x, fine)
        return self.answer(x)


class Tracer(nn.Module):
    """A U-Net from `tracer_input`, whose sides are multiples of 8, to the object's mask at the same size."""

    def __init__(self) -> None:
        super().__init__()
        self.half_size = nn.Sequential(_layer(7, 32, 4, 2), _layer(32, 32))
        self.quarter = nn.Sequential(_layer(32, 48, stride=2), _layer(48, 48))
        self.eighth = nn.Sequential(_layer(48, 64, stride=2), _layer(64, 64), _layer(64, 64))
        self.rises = nn.ModuleList([_Rise(64, 48, 48), _Rise(48, 32, 32)])
        self.answer = nn.ConvTranspose2d(32, 1, 4, 2, 1)

    def forward(self, shown: Tensor) -> Tensor:
        half = self.half_size(shown)
        quarter = self.quarter(half)
        return 4 * self.answer(self.rises[1](self.rises[0](self.eighth(quarter), quarter), half))


class Sounder(nn.Module):
    """A U-Net from `sounder_input`, whose sides are multiples of 16, to the depth under the hull and its error."""

    def __init__(self) -> None:
        super().__init__()
        self.half_size = nn.Sequential(_layer(7, 16, 4, 2), _layer(16, 16))
        self.quarter = nn.Sequential(_layer(16, 32, stride=2), _layer(32, 32))
        self.eighth = nn.Sequential(_layer(32, 48, stride=2), _layer(48, 48))
        self.sixteenth = nn.Sequential(_layer(48, 64, stride=2), _layer(64, 64), _layer(64, 64))
        self.rises = nn.ModuleList([_Rise(64, 48, 48), _Rise(48, 32, 32), _Rise(32, 16, 16)])
        self.answer = nn.Conv2d(16, 2, 3, padding=1)

    def forward(self, shown: Tensor) -> Tensor:
        half = self.half_size(shown)
        eighth = self.eighth(quarter := self.quarter(half))
        x = self.sixteenth(eighth)
        for rise, fine in zip(self.rises, (eighth, quarter, half), strict=True):
            x = rise(x, fine)
        return functional.interpolate(self.answer(x), scale_factor=2, mode="bilinear")
