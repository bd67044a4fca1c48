package testserver

import (
	"crypto/pbkdf2"
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/dev/local"
)

// SecureKafka starts a broker with a second listener, at addr, for TLS with SASL.
// The user stoker has the password under every mechanism.
func SecureKafka(t *testing.T, pki PKI, password string) (broker *local.Server, addr string) {
	t.Helper()
	jars := os.Getenv("STOKER_TEST_KAFKA_JARS")
	if jars == "" && !Strict {
		t.Skip("it needs Apache Kafka")
	}
	addr, err := local.FreeAddr()
	check(t, err)

	const jaas = "listener.name.sasl_ssl.%s.sasl.jaas.config=org.apache.kafka.common.security.%s required %s;"
	broker = Own(t, func() (*local.Server, error) {
		all, err := local.StartKafka(t.Context(), jars, 1,
			",SASL_SSL://"+addr,
			"sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
			"listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
			"ssl.keystore.type=PEM",
			"ssl.keystore.location="+pki.Pair,
			fmt.Sprintf(jaas, "plain", "plain.PlainLoginModule", `user_stoker="`+password+`"`),
			fmt.Sprintf(jaas, "scram-sha-256", "scram.ScramLoginModule", ""),
			fmt.Sprintf(jaas, "scram-sha-512", "scram.ScramLoginModule", ""))
		return all[0], err
	})
	addScramUser(t, broker.Addr, password)
	return broker, addr
}

// addScramUser creates the user stoker through the plain listener: SCRAM's users are not among a broker's settings.
func addScramUser(t *testing.T, addr, password string) {
	t.Helper()
	const iterations = 4096
	salt := []byte("salt")
	short, err := pbkdf2.Key(sha256.New, password, salt, iterations, sha256.Size)
	check(t, err)
	long, err := pbkdf2.Key(sha512.New, password, salt, iterations, sha512.Size)
	check(t, err)
	passwords := map[kafka.ScramMechanism][]byte{kafka.ScramMechanismSha256: short, kafka.ScramMechanismSha512: long}

	transport := &kafka.Transport{}
	defer transport.CloseIdleConnections()
	client := &kafka.Client{Addr: kafka.TCP(addr), Transport: transport}
	for mechanism, salted := range passwords {
		reply, err := client.AlterUserScramCredentials(t.Context(), &kafka.AlterUserScramCredentialsRequest{
			Upsertions: []kafka.UserScramCredentialsUpsertion{
				{Name: "stoker", Mechanism: mechanism, Iterations: iterations, Salt: salt, SaltedPassword: salted},
			},
		})
		check(t, err)
		check(t, reply.Results[0].Error)
	}
}

// SecurePostgres starts a server that takes every role but postgres only with TLS and a password.
func SecurePostgres(t *testing.T, pki PKI) *local.Server {
	t.Helper()
	server := LocalPostgres(t)
	check(t, server.Stop())
	process := server.Runner.(*local.Process)

	// Postgres takes only a key that its own user owns, and nobody else can read.
	data := filepath.Join(process.Dir, "data")
	folder, err := os.Stat(data)
	check(t, err)
	owner := folder.Sys().(*syscall.Stat_t)
	pair, err := os.ReadFile(pki.Pair)
	check(t, err)
	path := filepath.Join(data, "pair.pem")
	check(t, os.WriteFile(path, pair, 0o600))
	check(t, os.Chown(path, int(owner.Uid), int(owner.Gid)))

	const access = "host all postgres 127.0.0.1/32 trust\nhostssl all all 127.0.0.1/32 scram-sha-256\n"
	check(t, process.Write("data/pg_hba.conf", access))
	process.Args = append(process.Args, "-c", "ssl=on", "-c", "ssl_cert_file=pair.pem", "-c", "ssl_key_file=pair.pem")
	check(t, server.Start(t.Context()))
	return server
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
