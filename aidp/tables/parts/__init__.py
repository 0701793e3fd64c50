"""What only a folder of parts needs: to draw each part once, to resume, and to run on Dask."""

from aidp.tables.parts._destination import ToFolder
from aidp.tables.parts._output_folder import OutputFolder
from aidp.tables.parts._remote import workers
