from ._chain import Chain as Chain
from ._recipe import Recipe as Recipe
from ._review_file import SUFFIX as SUFFIX
from ._review_file import SavedDate as SavedDate
from ._review_file import SavedReview as SavedReview
from ._review_file import fingerprint as fingerprint
from ._review_file import load_review as load_review
from ._review_file import save_review as save_review
