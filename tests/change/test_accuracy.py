import numpy as np
import pytest
from sklearn import metrics

from napari_proximal import change
from napari_proximal.change import Review, ReviewedMap, as_truth, assess, judge
from napari_proximal.change.review._sampling import estimate
from napari_proximal.io import accuracy_html
from tests.change.drawn_changes import SHAPE, drawn_changes, mapped

TWO = Review(SHAPE).with_classes(["built", "cleared"])


def graded():
    ring, bar, _ = mapped().entries
    return judge(judge(TWO, ring, 2), bar, 3)


def true_classes():
    truth = np.zeros(SHAPE)
    truth[5:25, 5:28] = 2  # The ring, and a little more.
    truth[40:44, 10:22] = 3  # Less than half of the bar.
    truth[50:56, 60:70] = 3  # Missed.
    truth[58:] = np.nan
    return truth


def test_the_figures_against_a_truth_are_those_of_scikit_learn(monkeypatch):
    monkeypatch.setattr("napari_proximal.change.review._patch._BLOCK", 16)
    reviewed, truth = mapped(graded()), true_classes()
    found = assess(reviewed, as_truth(truth, TWO), lambda rows, _: np.full(len(rows), 900.0))
    true, said = truth[1:58].ravel(), np.asarray(reviewed.classes())[1:58].ravel()
    assert found.names == ("unchanged", "built", "cleared")
    np.testing.assert_array_equal(found.matrix, metrics.confusion_matrix(true, said).T)
    assert found.kappa == pytest.approx(metrics.cohen_kappa_score(true, said))
    assert found.overall == pytest.approx(metrics.accuracy_score(true, said))
    assert found.f1 == pytest.approx(metrics.f1_score(true > 0, said > 0))
    expected = metrics.precision_recall_fscore_support(true, said)
    np.testing.assert_allclose([found.users, found.producers, found.class_f1], expected[:3])
    np.testing.assert_allclose(found.areas, expected[3] * 0.09)
    assert (found.objects, found.object_f1) == ((1, 3, 3), pytest.approx(1 / 3))


@pytest.mark.parametrize("value", [1, 255])
def test_a_truth_with_no_classes_scores_them_as_one(value):
    found = assess(mapped(graded()), as_truth(value * (true_classes() > 0), TWO))
    assert found.names == ("unchanged", "changed")
    assert found.matrix[1].tolist() == [72 + 50, 375 + 48]
    assert "scored as one" in found.basis


def test_areas_add_up_by_class_and_status():
    review = judge(review := graded(), mapped(review).entries[0], 1)
    rows = change.area_table(mapped(review), lambda rows, _: np.full(len(rows), 100.0))
    table = {row[:2]: row[2:] for row in rows}
    assert table["built", "pending"] == (1, 50, 0.5)
    assert table["cleared", "accepted"] == table["all classes", "accepted"] == (1, 120, 1.2)
    assert table["all classes", "total"] == (2, 170, pytest.approx(1.7))
    assert table["unchanged", "rejected"] == (1, 375, 3.75)


def test_the_worked_example_of_olofsson_and_others():
    """Section 5 of their 2014 paper: deforestation, forest gain, stable forest and non-forest."""
    counts = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
    said, true = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices((4, 4)))
    sizes = dict(enumerate([200_000, 150_000, 3_200_000, 6_450_000]))
    found = estimate(tuple("abcd"), said, true, said, sizes, 0.09)
    np.testing.assert_allclose(found.areas, [21_158, 11_686, 285_770, 581_386], atol=1)
    np.testing.assert_allclose(found.margins["areas"], [6_158, 3_756, 15_510, 16_282], rtol=1e-3)
    np.testing.assert_allclose(found.users, [0.88, 0.73, 0.93, 0.96], atol=0.005)
    np.testing.assert_allclose(found.margins["users"], [0.07, 0.10, 0.04, 0.02], atol=0.005)
    np.testing.assert_allclose(found.producers, [0.75, 0.85, 0.93, 0.96], atol=0.005)
    assert (found.overall, found.margins["overall"]) == pytest.approx((0.95, 0.02), abs=0.005)
    # Their equation 7, for deforestation.
    n, pixels = counts.sum(axis=1), np.array(list(sizes.values()))
    shares, share = counts[:, 0] / n, found.producers[0]
    terms = pixels**2 * shares * (1 - shares) / (n - 1)
    variance = ((1 - share) ** 2 * terms[0] + share**2 * terms[1:].sum()) / (pixels @ shares) ** 2
    assert found.margins["producers"][0] == pytest.approx(1.96 * variance**0.5, rel=1e-3)


def test_samples_are_unbiased_and_their_intervals_hold_after_the_map_has_moved_on(monkeypatch):
    monkeypatch.setattr("napari_proximal.change.review._patch._BLOCK", 48)
    truth = np.nan_to_num(true_classes())
    first, later = mapped(TWO), ReviewedMap.of(drawn_changes(grow=True), graded())
    exact, covered, areas = assess(later, as_truth(truth, TWO)), [], []
    for seed in range(100):
        sample = change.draw_sample(first, 300, seed)
        np.testing.assert_array_equal(np.asarray(first.classes())[*sample.points.T], sample.strata)
        assert len(np.unique(sample.points, axis=0)) == 300
        assert sample.points[:, 0].min() > 0, "the first row was not compared"
        answers = tuple(enumerate(np.maximum(truth[*sample.points.T], 1).astype(int).tolist()))
        review = graded().with_sample(sample).then(change.Step("answer", answers=answers))
        found = change.assess_sample(later.following(review))
        areas.append(found.areas)
        covered.append(abs(found.overall - exact.overall) <= found.margins["overall"])
    errors = np.abs(np.mean(areas, axis=0) - exact.areas)
    assert (errors < 3 * np.std(areas, axis=0) / 10).all()
    assert 0.88 <= np.mean(covered) < 1


def answered(review, truth, count=None):
    marks = np.maximum(truth[*review.sample.points[:count].T], 1).astype(int).tolist()
    return review.then(change.Step("answer", answers=tuple(enumerate(marks))))


@pytest.mark.parametrize("has_moved_on", [False, True])
def test_added_points_keep_the_answers_narrow_the_intervals_and_add_no_bias(has_moved_on):
    truth, first = np.nan_to_num(true_classes()), mapped(graded())
    later = ReviewedMap.of(drawn_changes(grow=True), TWO) if has_moved_on else first
    exact, found = assess(later, as_truth(truth, TWO)).areas, []
    for seed in range(60):
        few = answered(later.review.with_sample(change.draw_sample(first, 80, seed)), truth)
        more = few.with_sample(change.draw_sample(later.following(few), 240, seed, adding=True))
        assert (more.answers, more.undo().sample) == (few.answers, few.sample)
        assert len(more.sample.sizes) > len(few.sample.sizes) or not has_moved_on
        assert len(np.unique(more.sample.points, axis=0)) == len(more.sample.points) or has_moved_on
        before, waiting, after = (
            change.assess_sample(later.following(one)) for one in (few, more, answered(more, truth))
        )
        np.testing.assert_allclose(waiting.areas, before.areas)
        found.append((after.areas[0], after.margins["areas"][0], before.margins["areas"][0]))
    areas, margins, earlier = np.transpose(found)
    assert abs(areas.mean() - exact[0]) < 3 * areas.std() / 60**0.5
    assert np.mean(abs(areas - exact[0]) <= margins) >= 0.9
    assert margins.mean() < 0.65 * earlier.mean()


def test_few_points_give_no_interval_and_unanimous_ones_no_interval_of_zero():
    def accuracy(count):
        strata = np.repeat([0, 1], count)
        return estimate(("a", "b"), strata, strata * 0, strata, {0: 10**8, 1: 10**6})

    assert "0.0%" in (text := accuracy_html(accuracy(9)))
    assert "±" not in text
    # With no hit among 100 points, the exact 95% interval ends at 3.6% (Clopper and Pearson).
    assert accuracy(100).margins["users"][1] == pytest.approx(1 - 0.025**0.01, rel=0.1)


def test_too_few_answers_say_so():
    review = TWO.with_sample(change.draw_sample(mapped(TWO), 20, 0)).answer(0, 1)
    with pytest.raises(ValueError, match="Judge more"):
        change.assess_sample(mapped(review))
