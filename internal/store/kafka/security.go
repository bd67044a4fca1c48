package kafka

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"strings"
	"syscall"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"

	"github.com/stokercache/stoker/internal/base/env"
)

// security is how every connection to Kafka is made. Either field may be nil.
type security struct {
	tls  *tls.Config
	sasl sasl.Mechanism
}

func newSecurity(settings env.Env) (security, error) {
	tlsConfig, err := settings.KafkaTLS.Config("STOKER_KAFKA_")
	if err != nil {
		return security{}, err
	}
	mechanism, err := newMechanism(settings, tlsConfig != nil)
	if err != nil {
		return security{}, err
	}
	return security{tls: tlsConfig, sasl: mechanism}, nil
}

// newMechanism returns how to sign in, or nil if no variable asks for that.
func newMechanism(settings env.Env, encrypted bool) (sasl.Mechanism, error) {
	algorithms := map[string]scram.Algorithm{"scram-sha-256": scram.SHA256, "scram-sha-512": scram.SHA512}
	name := strings.ToLower(settings.KafkaSASL)
	user := settings.KafkaUser
	password := settings.KafkaPass

	switch {
	case name == "" && user == "" && password == "":
		return nil, nil
	case name != "plain" && algorithms[name] == nil:
		return nil, errors.New("STOKER_KAFKA_SASL must be plain, scram-sha-256 or scram-sha-512")
	case user == "" || password == "":
		return nil, errors.New("STOKER_KAFKA_SASL needs STOKER_KAFKA_USERNAME and STOKER_KAFKA_PASSWORD")
	case name == "plain" && !encrypted:
		return nil, errors.New("SASL PLAIN would send the password in the clear: set STOKER_KAFKA_TLS=true, or use scram-sha-512")
	case name == "plain":
		return plain.Mechanism{Username: user, Password: password}, nil
	}

	mechanism, err := scram.Mechanism(algorithms[name], user, password)
	if err != nil {
		// The library's own error quotes the password.
		return nil, errors.New("STOKER_KAFKA_USERNAME or STOKER_KAFKA_PASSWORD has a character that SCRAM forbids")
	}
	return mechanism, nil
}

// unreachable adds the variables that a failure to connect points to.
func (b *Bus) unreachable(err error) error {
	signInFailed := errors.Is(err, kafkago.SASLAuthenticationFailed) ||
		errors.Is(err, kafkago.UnsupportedSASLMechanism) ||
		errors.Is(err, kafkago.IllegalSASLState)
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	// A broker that expects TLS or SASL, and does not get it, just closes the connection.
	hungUp := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET)

	hint := ""
	switch {
	case signInFailed:
		hint = "; check STOKER_KAFKA_SASL, STOKER_KAFKA_USERNAME and STOKER_KAFKA_PASSWORD"
	case badCertificate:
		hint = "; check STOKER_KAFKA_CA"
	case hungUp:
		hint = "; if it is up, check STOKER_KAFKA_TLS and STOKER_KAFKA_SASL"
	}
	return fmt.Errorf("reach Kafka at %v: %w%s", b.brokers, err, hint)
}
