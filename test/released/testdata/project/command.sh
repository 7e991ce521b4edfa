#!/bin/sh
# Writes each kind of output: files, an executable, a link and an empty folder.
set -e
mkdir -p out/command/empty
cp src/*.txt out/command
printf '#!/bin/sh\n' > out/command/tool
chmod +x out/command/tool
ln -sf one.txt out/command/latest
echo "copied in $MODE mode"
echo "#nadle is not a channel here"
