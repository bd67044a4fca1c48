package env

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"
)

// rereadAfter is how soon a renewed certificate is in use.
const rereadAfter = 10 * time.Second

// ClientTLS is how to reach one kind of server. Any of its files turns it on.
type ClientTLS struct {
	On   bool   `env:"TLS"`
	CA   string `env:"CA"`
	Cert string `env:"CERT"`
	Key  string `env:"KEY"`

	config *tls.Config
}

func (c *ClientTLS) load(prefix string) (err error) {
	c.config, err = c.Config(prefix)
	return err
}

// Loaded returns what Load made of the files. It is nil if TLS is off.
func (c ClientTLS) Loaded() *tls.Config { return c.config }

// Config reads the files of the variables that begin with prefix. It returns nil if TLS is off.
func (c ClientTLS) Config(prefix string) (*tls.Config, error) {
	hasPair := c.Cert != "" || c.Key != ""
	if !c.On && c.CA == "" && !hasPair {
		return nil, nil
	}
	roots, err := authorities(prefix+"CA", c.CA)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: roots}
	if !hasPair {
		return config, nil
	}

	pair, err := newKeyPair(prefix, c.Cert, c.Key)
	if err != nil {
		return nil, err
	}
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair.get(), nil }
	return config, nil
}

// ServerTLS is how a service listens.
type ServerTLS struct {
	Cert     string `env:"CERT"`
	Key      string `env:"KEY"`
	ClientCA string `env:"CLIENT_CA"`
}

// Config reads the files, and returns nil if TLS is off. If there is a ClientCA, auth says whether a client must
// show a certificate.
func (s ServerTLS) Config(auth tls.ClientAuthType) (*tls.Config, error) {
	if s == (ServerTLS{}) {
		return nil, nil
	}
	pair, err := newKeyPair("STOKER_TLS_", s.Cert, s.Key)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return pair.get(), nil },
	}
	if s.ClientCA == "" {
		return config, nil
	}

	config.ClientAuth = auth
	config.ClientCAs, err = authorities("STOKER_TLS_CLIENT_CA", s.ClientCA)
	if err != nil {
		return nil, err
	}
	return config, nil
}

// authorities reads the certificates at path. With no path it returns nil, which stands for the system's.
func authorities(variable, path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	data, err := readPEM(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", variable, err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(data) {
		return nil, fmt.Errorf("%s: the file has no certificate in PEM form", variable)
	}
	return pool, nil
}

// readPEM keeps the path out of its error, since that may be a key that was pasted in its place.
func readPEM(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("the file that it names cannot be read: %w", errors.Unwrap(err))
	}
	return data, nil
}

// keyPair follows a certificate's files. While they cannot be read, as in the middle of a renewal, the last pair stays.
type keyPair struct {
	cert, key string

	mu     sync.Mutex
	last   *tls.Certificate
	readAt time.Time
}

func newKeyPair(prefix, cert, key string) (*keyPair, error) {
	p := &keyPair{cert: cert, key: key}
	if err := p.read(); err != nil {
		return nil, fmt.Errorf("%sCERT and %[1]sKEY must name a certificate and its key, in PEM form: %w", prefix, err)
	}
	return p, nil
}

func (p *keyPair) read() error {
	p.readAt = time.Now()
	cert, err := readPEM(p.cert)
	if err != nil {
		return err
	}
	key, err := readPEM(p.key)
	if err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return err
	}
	p.last = &pair
	return nil
}

// get returns the certificate for a handshake, from files that were tried at most rereadAfter ago.
func (p *keyPair) get() *tls.Certificate {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.readAt) > rereadAfter {
		_ = p.read()
	}
	return p.last
}
