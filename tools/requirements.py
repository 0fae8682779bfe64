"""Print the requirements of one of setup.cfg's extras.

--with-base EXTRA adds the package's own. --oldest gives those and the tests', at the lower bounds.
"""

import configparser
import sys

config = configparser.ConfigParser()
config.read("setup.cfg")
extras = config["options.extras_require"]
if sys.argv[1] == "--oldest":
    print((config["options"]["install_requires"] + extras["test"]).replace(">=", "=="))
elif sys.argv[1] == "--with-base":
    print(config["options"]["install_requires"] + extras[sys.argv[2]])
else:
    print(extras[sys.argv[1]])
