package testserver

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// PKI is the paths of two PEM files. CA has an authority. Pair has a key and its certificate, which
// serves for 127.0.0.1 and as a client's.
type PKI struct{ CA, Pair string }

// NewPKI makes one whose certificate has this name.
func NewPKI(t *testing.T, name string) PKI {
	t.Helper()
	authorityKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	leafKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)

	from := time.Now().Add(-time.Hour)
	until := time.Now().Add(24 * time.Hour)
	authority := &x509.Certificate{
		Subject: pkix.Name{CommonName: name + " authority"}, NotBefore: from, NotAfter: until,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	leaf := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: from, NotAfter: until,
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	sign := func(c *x509.Certificate, subject *ecdsa.PrivateKey) []byte {
		der, err := x509.CreateCertificate(rand.Reader, c, authority, subject.Public(), authorityKey)
		check(t, err)
		return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	}

	private, err := x509.MarshalPKCS8PrivateKey(leafKey)
	check(t, err)
	pair := append(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), sign(leaf, leafKey)...)

	files := PKI{CA: filepath.Join(t.TempDir(), "ca.pem"), Pair: filepath.Join(t.TempDir(), "pair.pem")}
	check(t, os.WriteFile(files.CA, sign(authority, authorityKey), 0o600))
	check(t, os.WriteFile(files.Pair, pair, 0o600))
	return files
}
