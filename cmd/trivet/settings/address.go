package settings

import (
	"fmt"
	"net"
	"strings"

	"trivet/runners/parse"
)

// Off is the Address of a port that stays closed.
const Off Address = "off"

// Address says where a port listens: host:port, :port on the common host, or Off.
type Address string

// UnmarshalText also takes a port alone, and tcp:// or http:// in front.
func (a *Address) UnmarshalText(text []byte) error {
	if _, err := parse.Choice(string(text), Off); err == nil {
		*a = Off
		return nil
	}
	addr, err := parse.Addr(string(text))
	switch {
	case err != nil:
		return err
	case addr.Scheme == "https":
		return fmt.Errorf("%q: write host:port; --tls-cert turns on TLS", text)
	case addr.Port == "" || addr.Path != "" || addr.Scheme != "" && addr.Scheme != "tcp" && addr.Scheme != "http":
		return fmt.Errorf("%q is not host:port, :port or off", text)
	}
	*a = Address(addr.HostPort("", ""))
	return nil
}

// On returns host:port, with commonHost if the address names no host of its own.
func (a Address) On(commonHost string) string {
	if port, ok := strings.CutPrefix(string(a), ":"); ok {
		return net.JoinHostPort(commonHost, port)
	}
	return string(a)
}

// Words returns the items of a list of names or addresses, which spaces may separate as well as commas.
func Words(list []string) []string { return strings.Fields(strings.Join(list, " ")) }

// Host checks a setting that is a host alone, or empty, and drops the brackets of an IPv6 address.
func Host(flag, text string) (string, error) {
	if strings.TrimSpace(text) == "" {
		return "", nil
	}
	addr, err := parse.Addr(text)
	switch {
	case err != nil:
		return "", fmt.Errorf("--%s: %w", flag, err)
	case addr.Scheme != "" || addr.Path != "":
		return "", fmt.Errorf("--%s takes a host, such as %s, and not a URL or a network", flag, addr.Host)
	case addr.Port != "":
		return "", fmt.Errorf("--%s takes a host without a port, not %s; each port has a setting of its own", flag, text)
	}
	return addr.Host, nil
}

// Hosts returns the hosts of a list of names or URLs. It keeps * for any host, and *.DOMAIN for any in a domain.
func Hosts(flag string, list []string) ([]string, error) {
	hosts := Words(list)
	for i, text := range hosts {
		if text == "*" {
			continue
		}
		before, after, wild := strings.Cut(text, "*.")
		addr, err := parse.Addr(before + after)
		switch {
		case strings.Contains(before+after, "*") || wild && before != "" && !strings.HasSuffix(before, "://"):
			return nil, fmt.Errorf("--%s: * goes alone, or in front of a domain as in *.example.com", flag)
		case err != nil:
			return nil, fmt.Errorf("--%s: %w", flag, err)
		case addr.Host == "":
			return nil, fmt.Errorf("--%s: %q names no host", flag, text)
		}
		hosts[i] = addr.Host
		if wild {
			hosts[i] = "*." + addr.Host
		}
	}
	return hosts, nil
}

// Dialed returns a list of TCP servers, each as a host or host:port. A port alone is on this machine.
func Dialed(flag string, list []string) ([]string, error) {
	servers := Words(list)
	for i, text := range servers {
		addr, err := parse.Addr(text)
		switch {
		case err != nil:
			return nil, fmt.Errorf("--%s: %w", flag, err)
		case addr.Scheme != "" && addr.Scheme != "tcp" || addr.Path != "":
			return nil, fmt.Errorf("--%s takes a host or host:port, such as %s, and not the URL %s", flag, addr.Host, text)
		case addr.Port == "0":
			return nil, fmt.Errorf("--%s: nothing can be reached at port 0", flag)
		case addr.Port == "":
			servers[i] = addr.Host
		default:
			servers[i] = addr.HostPort(Loopback, "")
		}
	}
	return servers, nil
}

// Loopback is the host of an address to dial that names none.
const Loopback = "127.0.0.1"
