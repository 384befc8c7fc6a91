# shellcheck shell=sh
# The commands of a case's build script. The runner sets CROSS, LEVEL, CASE, SUPPORT, PROJECT and XTASK.

# compile OUTPUT SOURCES_AND_FLAGS...
compile() {
    output=$1
    shift
    mkdir -p "$(dirname "$output")"
    case " $* " in
        *".cc "*) driver=g++ ;;
        *) driver=gcc ;;
    esac
    "$CROSS$driver" "-$LEVEL" -fPIC -Wall -Wextra -Werror -D_GNU_SOURCE -I"$SUPPORT" -I"$PROJECT/include" \
        -L. -Wl,--no-as-needed,-rpath-link,. -o "$output" "$@"
}

# library OUTPUT SOURCES_AND_FLAGS...: its soname is OUTPUT's file name.
library() {
    compile "$@" -shared "-Wl,-soname,$(basename "$1")"
}

# program OUTPUT SOURCES_AND_FLAGS...: a PIE, unless the flags have -no-pie.
program() {
    case " $* " in
        *" -no-pie "*) compile "$@" ;;
        *) compile "$@" -pie ;;
    esac
}

# edit KIND FILES...: see "cargo xtask edit-elf --help".
edit() {
    "$XTASK" edit-elf "$@"
}

# poke FILE OFFSET BYTES: BYTES may have octal escapes such as \0377.
poke() {
    printf %b "$3" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# has_relocation FILE TYPE: fails unless a cross-built FILE has a dynamic relocation of that decimal type.
has_relocation() {
    [ -z "$CROSS" ] || "${CROSS}readelf" -rW "$1" | grep -Eq "^[0-9a-f]{8} +[0-9a-f]{6}$(printf %02x "$2") " || {
        echo "$1 has no relocation of type $2" >&2
        return 1
    }
}

# drop_sections FILES...: takes the section headers away, as sstrip does.
drop_sections() {
    for file; do
        poke "$file" 32 '\0\0\0\0'
        poke "$file" 48 '\0\0\0\0'
    done
}
