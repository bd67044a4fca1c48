package env

import (
	"cmp"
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
func (c ClientTLS) Config(prefix string) (config *tls.Config, err error) {
	if !c.On && c.CA+c.Cert+c.Key == "" {
		return nil, nil
	}
	config = &tls.Config{MinVersion: tls.VersionTLS12}
	if config.RootCAs, err = authorities(prefix+"CA", c.CA); err != nil || c.Cert+c.Key == "" {
		return config, err
	}
	pair, err := newKeyPair(prefix, c.Cert, c.Key)
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair.get(), nil }
	return config, err
}

// ServerTLS is how a service listens.
type ServerTLS struct {
	Cert     string `env:"CERT"`
	Key      string `env:"KEY"`
	ClientCA string `env:"CLIENT_CA"`
}

// Config reads the files, and returns nil if TLS is off. If there is a ClientCA, clients are held to it as auth says.
func (s ServerTLS) Config(auth tls.ClientAuthType) (config *tls.Config, err error) {
	if s == (ServerTLS{}) {
		return nil, nil
	}
	pair, err := newKeyPair("STOKER_TLS_", s.Cert, s.Key)
	config = &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return pair.get(), nil }}
	if err == nil && s.ClientCA != "" {
		config.ClientAuth = auth
		config.ClientCAs, err = authorities("STOKER_TLS_CLIENT_CA", s.ClientCA)
	}
	return config, err
}

// authorities returns nil, which stands for the system's, if there is no path.
func authorities(variable, path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	data, err := readPEM(path)
	pool := x509.NewCertPool()
	if err == nil && !pool.AppendCertsFromPEM(data) {
		err = errors.New("the file has no certificate in PEM form")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", variable, err)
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
	cert, err1 := readPEM(p.cert)
	key, err2 := readPEM(p.key)
	if err1 != nil || err2 != nil {
		return cmp.Or(err1, err2)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err == nil {
		p.last = &pair
	}
	return err
}

func (p *keyPair) get() *tls.Certificate {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.readAt) > rereadAfter {
		_ = p.read()
	}
	return p.last
}
