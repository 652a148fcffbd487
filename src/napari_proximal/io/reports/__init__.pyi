from ._export import CHANGE_FILES as CHANGE_FILES
from ._export import export_changes as export_changes
from ._regions import pixel_area_of as pixel_area_of
from ._tables import accuracy_html as accuracy_html
from ._tables import areas_html as areas_html
