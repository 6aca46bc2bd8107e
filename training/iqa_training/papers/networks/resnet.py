"""ResNet-18 (He et al. 2016), with the parameter names of timm's ImageNet weights."""

from safetensors.torch import load_file
from torch import Tensor, nn

IMAGENET_MEAN, IMAGENET_STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
_WIDTHS = (64, 128, 256, 512)


class _Block(nn.Module):
    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        stride = width // inputs
        self.conv1 = nn.Conv2d(inputs, width, 3, stride, 1, bias=False)
        self.bn1 = nn.BatchNorm2d(width)
        self.conv2 = nn.Conv2d(width, width, 3, 1, 1, bias=False)
        self.bn2 = nn.BatchNorm2d(width)
        self.downsample: nn.Module = nn.Identity()
        if stride > 1:
            projection = nn.Conv2d(inputs, width, 1, stride, bias=False)
            self.downsample = nn.Sequential(projection, nn.BatchNorm2d(width))

    def forward(self, inputs: Tensor) -> Tensor:
        added: Tensor = self.bn2(self.conv2(self.bn1(self.conv1(inputs)).relu()))
        skipped: Tensor = self.downsample(inputs)
        return (added + skipped).relu()


class ResNet(nn.Module):
    """The convolutional part."""

    def __init__(self) -> None:
        super().__init__()
        self.conv1, self.bn1 = nn.Conv2d(3, 64, 7, 2, 3, bias=False), nn.BatchNorm2d(64)
        self.blocks: list[_Block] = []
        for stage, width in enumerate(_WIDTHS):
            self.blocks += [_Block(_WIDTHS[max(0, stage - 1)], width), _Block(width, width)]
            self.add_module(f"layer{stage + 1}", nn.ModuleList(self.blocks[-2:]))

    def load_imagenet(self) -> None:
        """timm's weights, through the Hugging Face cache."""
        from huggingface_hub import hf_hub_download

        stored = load_file(hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors"))
        self.load_state_dict({name: stored[name] for name in self.state_dict()})

    def forward(self, images: Tensor) -> list[Tensor]:
        """Every block's output, for normalised [n, 3, height, width] images."""
        values = nn.functional.max_pool2d(self.bn1(self.conv1(images)).relu(), 3, 2, 1)
        return [values := block(values) for block in self.blocks]
