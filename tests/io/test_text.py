import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_proximal.io import read_positions, read_psf, read_samples, read_tie_points
from napari_proximal.io._text import read_text

PSF = np.array([[0, 0.125, 2.5e-7], [0.5, 1.0, -0.25]])


def saved(folder, text, encoding="utf-8"):
    (folder / "table.txt").write_bytes(text.encode(encoding))
    return folder / "table.txt"


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("separator", [" ", "   ", "\t", ";", "; ", ", ", "|", '","'])
@settings(max_examples=8)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    header=st.sampled_from(["", "# 2 3\n", "Mesurée le 3 mai, 12 h\n\n", "sep=;\na b c\n"]),
)
def test_a_psf_reads_the_same_however_it_is_saved(
    tmp_path_factory, separator, decimal, encoding, newline, header
):
    quote = '"' * ('"' in separator)
    rows = [separator.join(f"{v:g}".replace(".", decimal) for v in row) for row in PSF]
    text = (header + "".join(f"{quote}{row}{quote}\n" for row in rows)).replace("\n", newline)
    path = saved(tmp_path_factory.mktemp("psf"), text, encoding)
    np.testing.assert_array_equal(read_psf(path), PSF)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,1\n2,4,2", [[1, 2, 1], [2, 4, 2]]),
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("0,25\n0,5\n0,25", [[0.25], [0.5], [0.25]]),
        ("0,5 0,25", [[0.5, 0.25]]),
        ("1;2;\n;;\n3;4;", [[1, 2], [3, 4]]),
        ("[[1, 2],\n [3, 4]]", [[1, 2], [3, 4]]),
        (",0,1\n0,0.5,1\n1,2,3", [[0.5, 1], [2, 3]]),
        ("0,1,2\n0.1,0.2,0.1\n0.1,0.4,0.1", [[0.1, 0.2, 0.1], [0.1, 0.4, 0.1]]),
        ("1.234,5;2\n−1;1 000", [[1234.5, 2], [-1, 1000]]),
        ("1.0D-01 2", [[0.1, 2]]),
    ],
)
def test_layouts_of_numbers(tmp_path, text, expected):
    assert read_psf(saved(tmp_path, text)).tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2 3\n4 5\n6 7 8", "line 2: 2 values"),
        ("1 2 3\n4 x 6\n7 8 9", "line 2: 'x' is not a number"),
        ("1 2 3\n4 5 6\n7 O x", "line 3"),
        ("1;2;3\n4;;6", "line 2: a value is missing"),
        ("#DIV/0!,2,3\n4,5,6", "line 1: '#DIV/0!' is not a number"),
        ("1;;3\n4;;6", "column 2 holds no numbers"),
        (",2,3\n40,50,60\n7,8,9", "line 1: a value is missing"),
        ("nan nan\n1 2\n3 4", "line 1: a value is missing"),
        ("just words", "no rows of numbers"),
        ("", "empty"),
    ],
)
def test_a_broken_table_names_its_line(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_psf(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x après;y après", "cp1252"),
        ("µm", "cp1252"),
        ("–1’000", "cp1252"),
        ("±°²³ −1.5", "utf-8"),
        ("# coding: latin-1 é", "utf-8"),
        ("σ = 2", "utf-16"),
        ("σ = 2", "utf-32"),
        ("x après", "utf-16-be"),
    ],
)
def test_short_texts_are_decoded_exactly(tmp_path, text, encoding):
    assert read_text(saved(tmp_path, f"{text}\n1 2", encoding)) == f"{text}\n1 2"


@pytest.mark.parametrize(
    ("title", "encoding"),
    [("Координаты", "cp1251"), ("測定、データ", "cp932"), ("测量数据", "gbk")],
)
def test_a_title_in_any_code_page_leaves_the_numbers_alone(tmp_path, title, encoding):
    assert read_psf(saved(tmp_path, f"{title}\n1;2\n3;4", encoding)).tolist() == [[1, 2], [3, 4]]


def test_a_binary_file_is_not_taken_for_text(tmp_path):
    with pytest.raises(ValueError, match="not a text file"):
        read_psf(saved(tmp_path, "1 2\n\0\0\0\0\n3 4"))


def test_a_psf_may_be_an_image_or_a_volume(tmp_path):
    tifffile.imwrite(tmp_path / "flat.tif", PSF)
    np.testing.assert_array_equal(read_psf(tmp_path / "flat.tif"), PSF)
    np.save(tmp_path / "deep.npy", np.ones((3, 3, 3)))
    assert read_psf(tmp_path / "deep.npy").shape == (3, 3, 3)


def test_measured_kernels_match_numpy(data):
    for path in (data / "kernels").iterdir():
        np.testing.assert_array_equal(read_psf(path), np.loadtxt(path))


@pytest.mark.parametrize(
    "text",
    [
        "1.5 2 70\n3 4.25 80",
        "row,column,value\n1.5,2,70\n3,4.25,80",
        "X (px);Y (px);Intensité\n2;1,5;70\n4,25;3;80",
        "x,y,value\npx,px,\n2,1.5,70\n4.25,3,80",
        "# value x y\n70 2 1.5\n80 4.25 3",
        "index,axis-0,axis-1,value\n0,1.5,2,70\n1,3,4.25,80",
        "name,y,x,z\nwell A,1.5,2,70\nwell B,3,4.25,80\n\nEnd of file",
        "value,x_pos,y_pos\n70,2,1.5\n80,4.25,3",
        "Mean,XM,YM\n70,2,1.5\n80,4.25,3",
        "flux,xcentroid,ycentroid\n70,2,1.5\n80,4.25,3",
        "spot_id,posX [px],posY [px],v\n8,2,1.5,70\n9,4.25,3,80",
        "intensity,centroid-0,centroid-1\n70,1.5,2\n80,3,4.25",
        "index,axis-0,axis-1,axis-2,value\n0,9,1.5,2,70\n1,9,3,4.25,80",
        "z,y,x,value\n9,1.5,2,70\n9,3,4.25,80",
        "v,c,r\n70,2,1.5\n80,4.25,3",
        '"x" "y" "v"\n"1" 2 1.5 70\n"2" 4.25 3 80',
    ],
)
def test_samples_follow_their_header(tmp_path, text):
    values, positions = read_samples(saved(tmp_path, text))
    assert (values.tolist(), positions.tolist()) == ([70, 80], [[1.5, 2], [3, 4.25]])


def test_samples_may_have_several_bands_and_missing_values(tmp_path):
    values, _ = read_samples(saved(tmp_path, "y,x,r,g\n0,0,1,2\n1,1,NA,4"))
    np.testing.assert_array_equal(values, [[1, 2], [np.nan, 4]])
    with pytest.raises(ValueError, match="three columns"):
        read_samples(saved(tmp_path, "0 0\n1 1"))


@pytest.mark.parametrize(
    "text",
    [
        "1 2 3 4",
        "x1,y1,x2,y2\n2,1,4,3",
        "x1,y1,x2,y2\n(px),(px),(px),(px)\n2,1,4,3",
        "id;column after;row after;column before;row before\n7;4;3;2;1",
        "row_a,row_b,col_a,col_b\n1,3,2,4",
        "x0,y0,x1,y1\n2,1,4,3",
        "x1,y1,x0,y0\n4,3,2,1",
        "xBefore,yBefore,xAfter,yAfter\n2,1,4,3",
        "AFTERX,AFTERY,BEFOREX,BEFOREY\n4,3,2,1",
        "x_2021,y_2021,y_2019,x_2019\n4,3,1,2",
        "x,y,x',y'\n2,1,4,3",
        "x,y,x,y\n2,1,4,3",
        "x,y,x_ref,y_ref\n4,3,2,1",
        "r0,c0,r1,c1\n1,2,3,4",
        "src_x,src_y,dst_x,dst_y,score\n2,1,4,3,0.9",
        "After,,Before,\nx,y,x,y\n4,3,2,1",
        "x may,y may,y june,x june\n2,1,3,4",
    ],
)
def test_tie_points_follow_their_header(tmp_path, text):
    assert read_tie_points(saved(tmp_path, text)).tolist() == [[1, 2, 3, 4]]


@pytest.mark.parametrize(
    ("text", "cause"), [("1 2 3", "four columns"), ("1,2,3,4\n5,,7,8", "line 2: a position")]
)
def test_broken_tie_points_are_refused(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_tie_points(saved(tmp_path, text))


@pytest.mark.parametrize(
    "header",
    [
        "x,y,dx,dy",
        "x,y,x_shift,y_shift",
        "x1,y1,x2,y3",
        "u1,v1,u2,v2",
        "ref_x,ref_y,src_x,src_y",
        "after 0,after 1,before 0,before 1",
        "lon1,lat1,lon2,lat2",
    ],
)
def test_tie_points_under_an_unclear_header_are_not_guessed(tmp_path, header):
    with pytest.raises(ValueError, match=r"which column is which|on a map"):
        read_tie_points(saved(tmp_path, f"{header}\n1,2,3,4"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('y,x,v\n1,2,"1,250"\n3,4,980', "line 2: 1,250 may mean 1250 or 1.25"),
        ("y\tx\tv\n1\t2\t1,250", "may mean"),
        ("y;x;v\n1;2;1.250\n3;4;980", "may mean"),
        ("x,y,v\n5,2,1,250\n3,4,2,500", "the header has 3 names"),
        ("value,u,w\n1,2,3", "must name one column"),
        ("x1,x2,y,v\n1,2,3,4", "must name one column"),
        ("lon,lat,v\n1,2,3", "on a map"),
        ("index,axis-0,axis-1,axis-2,v\n0,1,2,3,4\n1,2,2,3,4", "several planes"),
        ("index,axis-0,axis-1,axis-2\n0,1,2,3\n1,1,5,6", "three columns"),
    ],
)
def test_ambiguous_samples_are_not_guessed(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_samples(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ('1.5,2,"1,250"', 1250),
        ('"1,5",2,"1,250"', 1.25),
        ("1;2;1,250", 1.25),
        ("1,2,1.250", 1.25),
        ("1,5;2;1.250", 1250),
        ('1,2,"1,250"\n3,4,"1,000,000"', 1250),
        ("1.000;2.000;1.250", 1.25),
    ],
)
def test_the_rest_of_a_table_tells_thousands_from_decimals(tmp_path, text, value):
    assert read_samples(saved(tmp_path, text))[0][0] == value


def test_positions_alone_follow_their_header(tmp_path):
    assert read_positions(saved(tmp_path, "x,y\n2,1")).tolist() == [[1, 2]]
