package settings

import (
	"fmt"
	"math"
	"net"
	"regexp"
	"strconv"
	"strings"
)

// Off is the Address of a port that stays closed.
const Off Address = "off"

// Address says where a port listens: host:port, :port on the common host, or Off.
type Address string

// UnmarshalText checks the form of an address.
func (a *Address) UnmarshalText(text []byte) error {
	if *a = Address(text); *a == Off {
		return nil
	}
	_, port, err := net.SplitHostPort(string(text))
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return fmt.Errorf("%q is not host:port, :port or off", text)
	}
	return nil
}

// On returns host:port, with commonHost if the address names no host of its own.
func (a Address) On(commonHost string) string {
	if port, ok := strings.CutPrefix(string(a), ":"); ok {
		return net.JoinHostPort(commonHost, port)
	}
	return string(a)
}

// Size is a number of bytes, written with a unit: 512MiB, 1.5GB.
type Size uint64

var sizeForm = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([A-Za-z]*)$`)

// sizeUnits is in the order in which String tries them.
var sizeUnits = []struct {
	name  string
	bytes Size
}{
	{"TiB", 1 << 40}, {"TB", 1e12}, {"GiB", 1 << 30}, {"GB", 1e9},
	{"MiB", 1 << 20}, {"MB", 1e6}, {"KiB", 1 << 10}, {"kB", 1e3}, {"B", 1},
}

// UnmarshalText refuses a bare number other than 0, which might be meant as bytes or megabytes.
func (s *Size) UnmarshalText(text []byte) error {
	if string(text) == "0" {
		*s = 0
		return nil
	}
	if parts := sizeForm.FindStringSubmatch(string(text)); parts != nil {
		count, _ := strconv.ParseFloat(parts[1], 64) // too many digits give infinity
		for _, unit := range sizeUnits {
			if total := count * float64(unit.bytes); strings.EqualFold(parts[2], unit.name) && total < math.MaxInt64/2 {
				*s = Size(total)
				return nil
			}
		}
	}
	return fmt.Errorf("%q is not a size with a unit, such as 512MiB or 2GB", text)
}

func (s Size) String() string {
	for _, unit := range sizeUnits {
		if s > 0 && s%unit.bytes == 0 {
			return fmt.Sprintf("%d%s", s/unit.bytes, unit.name)
		}
	}
	return "0"
}
