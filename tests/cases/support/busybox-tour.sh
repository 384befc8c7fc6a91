#!/bin/sh
# Starts a few hundred dynamically linked processes. Its output must not depend on the loader.
cd /tmp || exit 1

echo "pipes"
seq 1 200 | grep 7 | sort | uniq | tail -n 5 | tr '\n' ' '
echo

echo "subshells"
name=outer
(
    echo "inside $name"
    (exit 3)
    echo "status $?"
)
echo "nested $(echo "$(seq 3 | wc -l) lines" | tr eil 311)"

echo "awk"
seq 1 50 | awk '{ sum += $1; odd[$1 % 2]++ } END { printf "%d %d %.3f\n", sum, odd[1], sum / 7 }'

echo "sed"
seq 10 12 | sed -e 's/\(.\)\(.\)/\2 \1/' -e '2s/^/> /'

echo "tar and gzip"
mkdir -p tree/branch copy
for count in $(seq 1 40); do
    seq "$count" | sed "s/^/$count:/" > "tree/branch/$count"
done
tar cf - tree | gzip > tree.tar.gz
gunzip < tree.tar.gz | tar xf - -C copy
find copy -name '[0-9]*' | wc -l
cat tree/branch/* | md5sum
cat copy/tree/branch/* | md5sum
seq 1 5000 | gzip | gunzip | md5sum

echo "the end"
