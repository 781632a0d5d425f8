package parse

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

var (
	schemeForm = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9+.-]*)://`)
	hostName   = regexp.MustCompile(`^[\pL\d_][\pL\d_-]*(\.[\pL\d_-]+)*\.?$`)
	allDigits  = regexp.MustCompile(`^\d+$`)
	// dottedDigits can only be meant as an IPv4 address.
	dottedDigits = regexp.MustCompile(`^[\d.]+$`)
)

// Address is a network address. Any of its parts may be empty; the caller decides which it needs.
type Address struct {
	Scheme string // in lower case
	Host   string // a name or an IP address, without brackets
	Port   string // from 0 to 65535
	Path   string // without a final slash
}

// Addr reads host, host:port, :port, a port alone, or a URL. An IPv6 address needs
// brackets only before a port. An error never repeats a password.
func Addr(text string) (Address, error) {
	text = strings.TrimSpace(text)
	if strings.Contains(text, "@") {
		return Address{}, errors.New("an address must not hold a user or a password")
	}
	var a Address
	rest := text
	if parts := schemeForm.FindStringSubmatch(text); parts != nil {
		a.Scheme, rest = strings.ToLower(parts[1]), text[len(parts[0]):]
	}
	if slash := strings.IndexByte(rest, '/'); slash >= 0 {
		rest, a.Path = rest[:slash], strings.TrimRight(rest[slash:], "/")
	}
	host, port, err := net.SplitHostPort(rest)
	switch {
	case allDigits.MatchString(rest):
		host, port = "", rest
	case err != nil:
		host = strings.TrimSuffix(strings.TrimPrefix(rest, "["), "]")
	}
	if port != "" {
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil {
			return Address{}, fmt.Errorf("%.100q: the port must be a number up to 65535", text)
		}
		port = strconv.FormatUint(number, 10)
	}
	if host+port == "" || host != "" && !validHost(host) || strings.ContainsAny(a.Path, "?#") {
		return Address{}, fmt.Errorf("%.100q is not an address such as host, host:port or :port", text)
	}
	a.Host, a.Port = host, port
	return a, nil
}

func validHost(host string) bool {
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	return hostName.MatchString(host) && !dottedDigits.MatchString(host)
}

// HostPort returns host:port, with the given defaults for the parts that the address lacks.
func (a Address) HostPort(defaultHost, defaultPort string) string {
	return net.JoinHostPort(cmp.Or(a.Host, defaultHost), cmp.Or(a.Port, defaultPort))
}
