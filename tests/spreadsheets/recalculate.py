"""Open a workbook in LibreOffice, recalculate it, and print some cells as JSON.

This runs under the system's Python, which has the UNO bridge. Arguments: the port that LibreOffice
listens on, the workbook's URL, and a range.
"""

import json
import os
import sys
import time

import uno
from com.sun.star.beans import PropertyValue
from com.sun.star.connection import NoConnectException

port, workbook, cells = sys.argv[1:]
local = uno.getComponentContext()
resolver = local.ServiceManager.createInstanceWithContext(
    "com.sun.star.bridge.UnoUrlResolver", local
)
for _ in range(300):
    try:
        office = resolver.resolve(
            f"uno:socket,host=127.0.0.1,port={port};urp;StarOffice.ComponentContext"
        )
        break
    except NoConnectException:
        time.sleep(0.2)
desktop = office.ServiceManager.createInstanceWithContext("com.sun.star.frame.Desktop", office)
options = [PropertyValue(Name="Hidden", Value=True), PropertyValue(Name="UpdateDocMode", Value=3)]
document = desktop.loadComponentFromURL(workbook, "_blank", 0, options)
document.calculateAll()
values = document.Sheets.getByIndex(0).getCellRangeByName(cells).getDataArray()
print(json.dumps(values), flush=True)
# The bridge's threads can crash an orderly exit. The caller stops LibreOffice.
os._exit(0)
