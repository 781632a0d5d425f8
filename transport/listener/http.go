package listener

import (
	"bytes"
	"regexp"
)

var requestLine = regexp.MustCompile(`^[A-Z]+ \S+ HTTP/\d(\.\d)?$`)

// IsHTTP reports whether line is an HTTP request line or Host header. A web page
// can make a browser send those, and a body of its choice, to a loopback port; a
// handler that sees one must close the connection before running anything more.
func IsHTTP(line []byte) bool {
	line = bytes.TrimSuffix(line, []byte("\r"))
	first, _, _ := bytes.Cut(bytes.TrimLeft(line, " "), []byte(" "))
	if bytes.EqualFold(first, []byte("Host:")) {
		return true
	}
	tail := line[max(0, len(line)-len(" HTTP/1.1")):]
	return bytes.Contains(tail, []byte(" HTTP/")) && requestLine.Match(line)
}
