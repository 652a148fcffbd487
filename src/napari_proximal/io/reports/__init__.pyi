from ._page import write_page as write_page
from ._pictures import Date as Date
from ._regions import Row as Row
from ._regions import tabulate as tabulate
from ._regions import write_csv as write_csv
from ._regions import write_geojson as write_geojson
