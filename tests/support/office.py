"""A Word file as LibreOffice lays it out."""

import subprocess

from tests.support.needs import program


def pdf_pages(content, folder):
    """The text of each page, with single spaces."""
    office, reader = program("soffice"), program("pdftotext")
    (folder / "report.docx").write_bytes(content)
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [office, profile, "--headless", "--convert-to", "pdf", "report.docx"]
    subprocess.run(command, cwd=folder, check=True)
    text = subprocess.check_output([reader, "-layout", folder / "report.pdf", "-"], text=True)
    return [" ".join(page.split()) for page in text.split("\f")[:-1]]
