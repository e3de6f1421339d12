from pathlib import Path

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
RAY_TRACED = {
    "los": DATA / "los.npz",
    "lab": ROOT / "controller" / "data" / "lab.npz",
    "street": DATA / "street.npz",
}
