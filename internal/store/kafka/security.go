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

// security is how every connection to Kafka is made.
type security struct {
	tls  *tls.Config
	sasl sasl.Mechanism
}

func newSecurity(e env.Env) (s security, err error) {
	if s.tls, err = e.KafkaTLS.Config("STOKER_KAFKA_"); err != nil {
		return s, err
	}
	algorithms := map[string]scram.Algorithm{"scram-sha-256": scram.SHA256, "scram-sha-512": scram.SHA512}
	switch name := strings.ToLower(e.KafkaSASL); {
	case name+e.KafkaUser+e.KafkaPass == "":
	case name != "plain" && algorithms[name] == nil:
		return s, errors.New("STOKER_KAFKA_SASL must be plain, scram-sha-256 or scram-sha-512")
	case e.KafkaUser == "" || e.KafkaPass == "":
		return s, errors.New("STOKER_KAFKA_SASL needs STOKER_KAFKA_USERNAME and STOKER_KAFKA_PASSWORD")
	case name == "plain" && s.tls == nil:
		return s, errors.New("SASL PLAIN would send the password in the clear: set STOKER_KAFKA_TLS=true, or use scram-sha-512")
	case name == "plain":
		s.sasl = plain.Mechanism{Username: e.KafkaUser, Password: e.KafkaPass}
	default:
		if s.sasl, err = scram.Mechanism(algorithms[name], e.KafkaUser, e.KafkaPass); err != nil { // its own error quotes the password
			return s, errors.New("STOKER_KAFKA_USERNAME or STOKER_KAFKA_PASSWORD has a character that SCRAM forbids")
		}
	}
	return s, nil
}

// unreachable adds the variables that a failure to connect points to.
func (b *Bus) unreachable(err error) error {
	hint := ""
	switch _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); {
	case errors.Is(err, kafkago.SASLAuthenticationFailed), errors.Is(err, kafkago.UnsupportedSASLMechanism), errors.Is(err, kafkago.IllegalSASLState):
		hint = "; check STOKER_KAFKA_SASL, STOKER_KAFKA_USERNAME and STOKER_KAFKA_PASSWORD"
	case untrusted:
		hint = "; check STOKER_KAFKA_CA"
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.ECONNRESET):
		hint = "; if it is up, check STOKER_KAFKA_TLS and STOKER_KAFKA_SASL"
	}
	return fmt.Errorf("reach Kafka at %v: %w%s", b.brokers, err, hint)
}
