"""``python -m spreg_eff``: fit investment on saving in the OECD panel and print the summary."""

from . import PanelSARAR, datasets


def main() -> None:
    data = datasets.oecd()
    sample = data.frame.query("1971 <= year <= 1985")
    model = PanelSARAR.from_formula("inv ~ sav", sample, w=data.w, entity="iso", time="year")
    print(model.fit().summary())


if __name__ == "__main__":
    main()
