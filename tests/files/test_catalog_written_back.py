"""What `renewals catalog show` writes is read as the same catalog."""

from domain.catalog.plans import Catalog
from worker.cli.catalog_toml import as_toml
from worker.files.catalog import read_catalog


def test_a_table_of_amounts_is_written_back(tmp_path):
    least = {"EUR": "0.50", "JPY": "50"}
    catalog = Catalog.model_validate({"policies": {"standard": {"least_bill": least}}})
    path = tmp_path / "catalog.toml"
    path.write_text(as_toml(catalog))
    assert read_catalog(path) == catalog
