package settings

import (
	"fmt"

	"trivet/runners/parse"
)

// Size is a number of bytes, written with a unit: 512MiB, 1.5GB.
type Size uint64

// sizeUnits is in the order in which String tries them.
var sizeUnits = []struct {
	name  string
	bytes Size
}{
	{"TiB", 1 << 40}, {"TB", 1e12}, {"GiB", 1 << 30}, {"GB", 1e9},
	{"MiB", 1 << 20}, {"MB", 1e6}, {"KiB", 1 << 10}, {"kB", 1e3}, {"B", 1},
}

// UnmarshalText takes the forms of [parse.Size].
func (s *Size) UnmarshalText(text []byte) error {
	bytes, err := parse.Size(string(text))
	*s = Size(bytes)
	return err
}

func (s Size) String() string {
	for _, unit := range sizeUnits {
		if s > 0 && s%unit.bytes == 0 {
			return fmt.Sprintf("%d%s", s/unit.bytes, unit.name)
		}
	}
	return "0"
}
