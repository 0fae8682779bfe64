"""Print the requirements of one of setup.cfg's extras, or with --oldest all lower bounds."""

import configparser
import sys

config = configparser.ConfigParser()
config.read("setup.cfg")
extras = config["options.extras_require"]
if sys.argv[1] == "--oldest":
    print((config["options"]["install_requires"] + extras["test"]).replace(">=", "=="))
else:
    print(extras[sys.argv[1]])
