package peer

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"math/big"
	"net"
	"slices"
	"time"
)

const (
	certificateName = "trivet-peer"
	keyBytes        = 32
)

func deriveKey(secret []byte, purpose string) ([]byte, error) {
	return hkdf.Key(sha256.New, secret, nil, "trivet "+purpose, keyBytes)
}

// trust is whom a node admits to its peer port, and how it proves itself.
type trust struct {
	tls          *tls.Config // nil without a secret
	certificates []*x509.Certificate

	// revoked ends when a secret is dropped, and with it the connections that were made until then.
	revoked context.Context
	revoke  context.CancelFunc
}

// SetSecrets has the network use the first secret and accept all. With none, it uses no TLS.
// Calls must not overlap.
func (n *Network) SetSecrets(secrets [][]byte) error {
	next, err := newTrust(secrets)
	if err != nil {
		return err
	}
	old := n.trust.Load()
	dropped := func(c *x509.Certificate) bool { return !slices.ContainsFunc(next.certificates, c.Equal) }
	if old != nil && !slices.ContainsFunc(old.certificates, dropped) {
		next.revoked, next.revoke = old.revoked, old.revoke
	} else {
		next.revoked, next.revoke = context.WithCancel(context.Background())
		if old != nil {
			defer old.revoke()
		}
	}
	n.trust.Store(next)
	return nil
}

func newTrust(secrets [][]byte) (*trust, error) {
	t := &trust{}
	if len(secrets) == 0 {
		return t, nil
	}
	trusted := x509.NewCertPool()
	t.tls = &tls.Config{
		MinVersion: tls.VersionTLS13,
		ServerName: certificateName,
		RootCAs:    trusted,
		ClientCAs:  trusted,
		ClientAuth: tls.RequireAndVerifyClientCert,
	}
	for i, secret := range secrets {
		certificate, err := certificateOf(secret)
		if err != nil {
			return nil, err
		}
		if i == 0 {
			t.tls.Certificates = []tls.Certificate{*certificate}
		}
		trusted.AddCert(certificate.Leaf)
		t.certificates = append(t.certificates, certificate.Leaf)
	}
	return t, nil
}

// closeOnRevoke returns socket, tied to the trust that it is about to be checked against.
func (t *trust) closeOnRevoke(socket net.Conn) net.Conn {
	return revocable{socket, context.AfterFunc(t.revoked, func() { _ = socket.Close() })}
}

type revocable struct {
	net.Conn
	untie func() bool
}

func (c revocable) Close() error {
	c.untie()
	return c.Conn.Close()
}

// certificateOf turns a secret into the one certificate that every node with that secret
// presents and trusts. It never expires, so a wrong clock cannot cut a node off.
func certificateOf(secret []byte) (*tls.Certificate, error) {
	seed, err := deriveKey(secret, "tls")
	if err != nil {
		return nil, err
	}
	key := ed25519.NewKeyFromSeed(seed)
	template := &x509.Certificate{
		SerialNumber:          big.NewInt(1),
		Subject:               pkix.Name{CommonName: certificateName},
		DNSNames:              []string{certificateName},
		NotBefore:             time.Unix(0, 0),
		NotAfter:              time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:              x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		IsCA:                  true,
		BasicConstraintsValid: true,
	}
	encoded, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(encoded)
	if err != nil {
		return nil, err
	}
	return &tls.Certificate{Certificate: [][]byte{encoded}, PrivateKey: key, Leaf: certificate}, nil
}

// SetSecrets has gossip encrypt with the first secret and decrypt with any. It must have been started with one.
func (g *Gossip) SetSecrets(secrets [][]byte) error {
	keys := make([][]byte, len(secrets))
	// Each key in turn goes to the front, so the first ends there and those to drop are at the end.
	for i, secret := range slices.Backward(secrets) {
		key, err := deriveKey(secret, "gossip")
		if err != nil {
			return err
		}
		if err := errors.Join(g.keyring.AddKey(key), g.keyring.UseKey(key)); err != nil {
			return err
		}
		keys[i] = key
	}
	// From the end, since removing any other key would shift a slice that memberlist is reading.
	for _, key := range slices.Backward(g.keyring.GetKeys()) {
		if !slices.ContainsFunc(keys, func(wanted []byte) bool { return bytes.Equal(wanted, key) }) {
			if err := g.keyring.RemoveKey(key); err != nil {
				return err
			}
		}
	}
	return nil
}
