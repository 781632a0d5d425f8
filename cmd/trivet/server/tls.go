package server

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"trivet/cmd/trivet/textfile"
)

// certificate is a key pair that can be replaced while connections stay open.
type certificate struct {
	certPath, keyPath string
	current           atomic.Pointer[tls.Certificate]
}

// load keeps the previous pair if the files do not hold a good one.
func (c *certificate) load() error {
	chain, err := textfile.Read(c.certPath)
	if err != nil {
		return fmt.Errorf("--tls-cert: %w", err)
	}
	key, err := textfile.Read(c.keyPath)
	if err != nil {
		return fmt.Errorf("--tls-key: %w", err)
	}
	pair, err := tls.X509KeyPair([]byte(chain), []byte(key))
	if err != nil {
		return fmt.Errorf("%s and %s: %w", c.certPath, c.keyPath, err)
	}
	c.current.Store(&pair)
	return nil
}

// loadTLS leaves p.tls nil if no certificate is set.
func (p *clientPorts) loadTLS() error {
	cert := &certificate{certPath: p.clients.TLSCert, keyPath: p.clients.TLSKey}
	switch {
	case cert.certPath == "" && cert.keyPath == "":
		return nil
	case cert.certPath == "" || cert.keyPath == "":
		return errors.New("--tls-cert and --tls-key go together")
	}
	p.tls = &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return cert.current.Load(), nil },
	}
	p.onReload("TLS certificate", cert.load)
	return cert.load()
}

// usesTLS reports whether the named port speaks TLS.
func (p *clientPorts) usesTLS(name string) bool {
	return p.tls != nil && !slices.Contains(p.clients.Plaintext, name)
}
