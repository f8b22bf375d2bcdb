"""A plant file's text, as editors and mail programs leave it."""

import logging

import pytest

from twin.errors import InputError
from twin.spec.text import parse_toml
from twinctl.options import load_plant

PLANT = '[units.flow]\nkind = "signal"\nperiod = "1min"\ntags = {{ value = "{}" }}\n'


@pytest.mark.parametrize(
    ("page", "tag"),
    [("cp1251", "Расход воды"), ("gbk", "进水流量"), ("cp932", "流量表示"), ("cp949", "원수유량")],
)
def test_a_code_page_is_found_and_named(tmp_path, caplog, page, tag):
    (path := tmp_path / "plant.toml").write_bytes(PLANT.format(tag).encode(page))
    with caplog.at_level(logging.WARNING):
        assert list(load_plant(path).routes()) == [tag]
    assert page in caplog.text


def test_a_no_break_space_is_a_space_except_in_quotes():
    assert parse_toml('\xa0a\xa0=\u202f"b\xa0c"\xa0\n'.encode()) == {"a": "b\xa0c"}


def test_a_typographic_quote_is_named_with_its_line():
    with pytest.raises(InputError, match=r"line 2.*left double quotation mark"):
        parse_toml("a = 1\nb = “x”\n".encode())
