package testserver

import (
	"crypto/pbkdf2"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/dev/local"
)

// SecureKafka starts a broker with a second listener, at addr, for TLS with SASL. The user stoker has the password under every mechanism.
func SecureKafka(t *testing.T, pki PKI, password string) (s *local.Server, addr string) {
	t.Helper()
	jars := os.Getenv("STOKER_TEST_KAFKA_JARS")
	if jars == "" && !Strict {
		t.Skip("it needs Apache Kafka")
	}
	addr, err := local.FreeAddr()
	check(t, err)
	const jaas = "listener.name.sasl_ssl.%s.sasl.jaas.config=org.apache.kafka.common.security.%s required %s;"
	s = Own(t, func() (*local.Server, error) {
		all, err := local.StartKafka(t.Context(), jars, 1, ",SASL_SSL://"+addr, "sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
			"listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL", "ssl.keystore.type=PEM", "ssl.keystore.location="+pki.Pair,
			fmt.Sprintf(jaas, "plain", "plain.PlainLoginModule", `user_stoker="`+password+`"`),
			fmt.Sprintf(jaas, "scram-sha-256", "scram.ScramLoginModule", ""), fmt.Sprintf(jaas, "scram-sha-512", "scram.ScramLoginModule", ""))
		return all[0], err
	})
	transport := &kafka.Transport{}
	defer transport.CloseIdleConnections()
	salt := []byte("salt")
	short, err1 := pbkdf2.Key(sha256.New, password, salt, 4096, sha256.Size)
	long, err2 := pbkdf2.Key(sha512.New, password, salt, 4096, sha512.Size)
	check(t, errors.Join(err1, err2))
	for mechanism, salted := range map[kafka.ScramMechanism][]byte{kafka.ScramMechanismSha256: short, kafka.ScramMechanismSha512: long} {
		reply, err := (&kafka.Client{Addr: kafka.TCP(s.Addr), Transport: transport}).AlterUserScramCredentials(t.Context(), &kafka.AlterUserScramCredentialsRequest{
			Upsertions: []kafka.UserScramCredentialsUpsertion{{Name: "stoker", Mechanism: mechanism, Iterations: 4096, Salt: salt, SaltedPassword: salted}},
		})
		check(t, err)
		check(t, reply.Results[0].Error)
	}
	return s, addr
}

// SecurePostgres starts a server that takes every role but postgres only with TLS and a password.
func SecurePostgres(t *testing.T, pki PKI) *local.Server {
	t.Helper()
	s := LocalPostgres(t)
	p := s.Runner.(*local.Process)
	data := filepath.Join(p.Dir, "data")
	folder, err1 := os.Stat(data)
	pair, err2 := os.ReadFile(pki.Pair)
	check(t, errors.Join(err1, err2, s.Stop()))
	owner, path := folder.Sys().(*syscall.Stat_t), filepath.Join(data, "pair.pem")
	check(t, errors.Join(os.WriteFile(path, pair, 0o600), os.Chown(path, int(owner.Uid), int(owner.Gid)),
		p.Write("data/pg_hba.conf", "host all postgres 127.0.0.1/32 trust\nhostssl all all 127.0.0.1/32 scram-sha-256\n")))
	p.Args = append(p.Args, "-c", "ssl=on", "-c", "ssl_cert_file=pair.pem", "-c", "ssl_key_file=pair.pem")
	check(t, s.Start(t.Context()))
	return s
}

// Tool returns the path of a program that the tests use, and skips the test if there is none.
func Tool(t *testing.T, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		path, err = exec.LookPath("/usr/sbin/" + name)
	}
	if err != nil && !Strict {
		t.Skipf("it needs %s", name)
	}
	check(t, err)
	return path
}
