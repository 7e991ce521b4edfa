package cluster

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/nats-io/nats.go"

	"github.com/nadle-go/nadle/tasks/textfile"
)

// tlsOption reads the PEM files anew for each connection, as the client's own options do. Unlike those, it takes a
// byte-order mark, and names the files in every error.
func (c Config) tlsOption() nats.Option {
	var certificate nats.TLSCertHandler
	var authorities nats.RootCAsHandler
	if c.Cert != "" || c.Key != "" {
		certificate = c.certificate
	}
	if c.CA != "" {
		authorities = c.authorities
	}
	return nats.ClientTLSConfig(certificate, authorities)
}

func (c Config) certificate() (tls.Certificate, error) {
	cert, err := textfile.Read(c.Cert)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := textfile.Read(c.Key)
	if err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return pair, fmt.Errorf("%s and %s: %w", c.Cert, c.Key, err)
	}
	return pair, nil
}

func (c Config) authorities() (*x509.CertPool, error) {
	text, err := textfile.Read(c.CA)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate in PEM format", c.CA)
	}
	return pool, nil
}
