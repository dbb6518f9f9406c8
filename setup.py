"""Build script: package metadata comes from settings.ini."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

# Naming another default section keeps [DEFAULT]'s keys out of [extras].
parser = ConfigParser(interpolation=None, default_section="unused")
parser.read_string((Path(__file__).parent / "settings.ini").read_text(encoding="utf-8"))
settings = parser["DEFAULT"]
package = settings["lib_path"]

setup(
    description=settings["description"],
    author=settings["author"],
    keywords=settings["keywords"].split(),
    install_requires=settings["requirements"].split(),
    extras_require={name: needs.split() for name, needs in parser["extras"].items()},
    entry_points={
        "console_scripts": settings["console_scripts"].split(),
        "nbdev": [f"{package}={package}._modidx:d"],
    },
    packages=find_packages(include=[package, f"{package}.*"]),
    package_data={package: ["py.typed"], f"{package}.data": ["*.csv.gz"]},
)
