"""What a comparison of two dates did, for a paper."""

from napari_proximal._core import Settings, StepRecord, sentence, values_text
from napari_proximal.change._survey import PairSurvey
from napari_proximal.change.alignment import MASKS, Light
from napari_proximal.change.evidence import MeanFusion

_EVIDENCE = {
    "colour": "the residual of a robust regression between their bands",
    "structure": "the disagreement of their gradients",
    "difference": "their difference",
    "clusters": "each pixel's departure from its cluster in the other date (Carlotto 2005)",
    "irmad": "IR-MAD (Nielsen 2007)",
    "level-lines": "the residual on level lines (Weiss 2008)",
    "monotone": "the residual of an isotonic regression (Weiss 2008)",
    "shapes": "unmatched shapes (Monasse and Guichard 2000)",
}
LEARNT = "Extremely randomised trees then learnt from marks (Geurts, Ernst and Wehenkel 2006)."


def pair_method(survey: PairSurvey, asked: Settings, used: Settings) -> str:
    """Up to the automatic score."""
    detector, said = survey.detector, [str(survey.dates.alignment)]
    if survey.clouds:
        said.append("Likely cloud and its shadow were left out.")
    if any(isinstance(one, Light) for one in survey.dates.corrections):
        said.append("A smooth gradient of light was divided out.")
    if detector.lean is not None:
        said.append("Tall objects were matched along their direction of lean.")
    look, name = detector.difference.look, detector.difference.name
    way = ("fall", "change", "rise")[look.sign + 1]
    smoothed = "smoothed by total variation (Rudin, Osher and Fatemi 1992)"
    if used["min_difference"] is not None:
        claim = f"A {way} in {name} of {used['min_difference']:g} was given a score of 0.5"
    elif isinstance(detector.fusion, MeanFusion):
        kinds = "; ".join(_EVIDENCE[kind] for kind in detector.fusion.weights)
        claim = f"The dates were matched in tone, and scored by {kinds}; {smoothed}"
    else:
        claim = f"The score was the {way} in {name}, {smoothed}"
    return " ".join([*said, sentence(claim, values_text(asked, used, scale="scale"))])


def cut_method(asked: Settings, used: Settings) -> str:
    values = values_text(asked, used, threshold="threshold", min_area="least area in pixels")
    return sentence("Regions were cut from the score", values)


def step_record(tool: str, asked: Settings, used: Settings, *sentences: str) -> StepRecord:
    """Without the images, and without `channel_axis`, which a file states."""
    left_out = ("before", "after", "series", "dates", "on_step", "channel_axis", *MASKS)
    options = {name: value for name, value in asked.items() if name not in left_out}
    is_open = [k for k, v in options.items() if v is None or (isinstance(v, str) and v == "auto")]
    estimates = {name: used[name] for name in is_open if name in used}
    return StepRecord(tool, options, estimates, " ".join(filter(None, sentences)))
