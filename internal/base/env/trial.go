package env

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"strings"
)

const (
	trialPrefix = "trial_"
	// trialDigits is the number of random hexadecimal digits in a trial's name. As many follow as their checksum.
	trialDigits = 8
)

// NewTrialName returns a name for a deployment that lasts only as long as one process.
func NewTrialName() Name {
	var random [trialDigits / 2]byte
	_, _ = rand.Read(random[:]) // it never fails
	return trialName(hex.EncodeToString(random[:]))
}

func trialName(digits string) Name {
	return Name(fmt.Sprintf("%s%s%08x", trialPrefix, digits, crc32.ChecksumIEEE([]byte(digits))))
}

// Trial reports whether n is from NewTrialName. The checksum keeps any name that a user has chosen from passing,
// which matters because what a trial leaves in a database is dropped without a question.
func (n Name) Trial() bool {
	digits, prefixed := strings.CutPrefix(string(n), trialPrefix)
	return prefixed && len(digits) > trialDigits && n == trialName(digits[:trialDigits]) && n.Check() == nil
}

// ForTrial returns the environment of a new trial. It takes over only what is listed here, so that
// the variables of a real deployment cannot lead a trial to its Kafka, its Redis or its CDN.
func (e Env) ForTrial() Env {
	return Env{
		Name:           NewTrialName(),
		DatabaseURL:    e.DatabaseURL,
		SchemaDatabase: e.SchemaDatabase,
		ReplicationURL: e.ReplicationURL,
		Listen:         e.Listen,
		AdminToken:     e.AdminToken,
		ViewToken:      e.ViewToken,
		RedisTimeout:   e.RedisTimeout,
		ProxyListen:    e.ProxyListen,
		ProxyPassword:  e.ProxyPassword,
		ProxyUsers:     e.ProxyUsers,
		ProxySocket:    e.ProxySocket,
		ProxyClients:   e.ProxyClients,
		MaxQueries:     e.MaxQueries,
		L1Bytes:        e.L1Bytes,
		LogLevel:       e.LogLevel,
		LogFormat:      e.LogFormat,
	}
}
