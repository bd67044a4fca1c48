package rights

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxUsers bounds the lines of a list.
const maxUsers = 1000

const quotes = "\"'“”‘’"

// Parse returns the users of a list, which has a line for each:
//
//	NAME PASSWORD RIGHTS PREFIX...
//
// A defaultPassword that is not empty adds the default user, with every right. An error never quotes the list, which is a secret.
func Parse(list, defaultPassword string) (Users, error) {
	var users Users
	if defaultPassword != "" {
		user := *anyone
		user.password = sha256.Sum256([]byte(defaultPassword))
		users.all = append(users.all, &user)
	}
	if !utf8.ValidString(list) || strings.ContainsRune(list, 0) {
		return Users{}, errors.New("it is not UTF-8: save it in that encoding")
	}

	listed := 0
	lineEnds := strings.NewReplacer("\r\n", "\n", "\r", "\n")
	for i, line := range strings.Split(lineEnds.Replace(list), "\n") {
		fields := strings.FieldsFunc(line, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' })
		if len(fields) == 0 || strings.HasPrefix(fields[0], "#") {
			continue
		}
		user, err := parseUser(fields)
		if err != nil {
			return Users{}, fmt.Errorf("line %d: %w", i+1, err)
		}
		if user.Name == DefaultUser && defaultPassword != "" {
			return Users{}, fmt.Errorf("line %d: STOKER_PROXY_PASSWORD is for the user default too: unset it, or take the line out", i+1)
		}
		users.all = append(users.all, user)
		listed++
	}
	if list != "" && listed == 0 || listed > maxUsers {
		return Users{}, fmt.Errorf("it has %d users: give it from 1 to %d, or unset it", listed, maxUsers)
	}
	return users, nil
}

func parseUser(fields []string) (*User, error) {
	if len(fields) < 4 {
		return nil, errors.New("give a name, a password, rights and at least one prefix, as in `web s3cret read,write session: page:`")
	}
	if strings.Trim(fields[1], quotes) != fields[1] {
		return nil, errors.New("the password has a quote at an end: leave that out, or give the password as sha256: and its hash")
	}
	user := &User{Name: fields[0], password: sha256.Sum256([]byte(fields[1]))}
	if digits, isHash := strings.CutPrefix(fields[1], "sha256:"); isHash {
		hash, err := hex.DecodeString(digits)
		if err != nil || len(hash) != sha256.Size {
			return nil, errors.New("sha256: must be followed by 64 hexadecimal digits")
		}
		user.password = [sha256.Size]byte(hash)
	}

	for name := range strings.SplitSeq(fields[2], ",") {
		bit := slices.Index(rightNames, strings.ToLower(name))
		if bit < 0 {
			return nil, errors.New("its third word must be some of read, write and flush, with commas and no spaces between them")
		}
		user.rights |= 1 << bit
	}

	prefixes := fields[3:]
	for i, field := range prefixes {
		if err := checkPrefix(field, len(prefixes) == 1); err != nil {
			return nil, fmt.Errorf("prefix %d %w", i+1, err)
		}
		user.prefixes = append(user.prefixes, strings.TrimSuffix(field, "*"))
	}
	return user, nil
}

// checkPrefix refuses what is more likely a slip than a prefix, since a slip could give a user every key.
func checkPrefix(field string, isOnly bool) error {
	firstWord, _, _ := strings.Cut(strings.ToLower(field), ",")
	switch {
	case strings.HasPrefix(field, "#"):
		return errors.New("begins a comment, which needs a line of its own")
	case slices.Contains(rightNames, firstWord):
		return errors.New("names a right: join rights with commas, and give each user a line of its own")
	case field == "*" && !isOnly:
		return errors.New("is *, which stands for every key: leave out the others, and give each user a line of its own")
	case strings.ContainsAny(strings.TrimSuffix(field, "*"), "*,;"+quotes) || strings.HasPrefix(field, "~") || strings.Contains(field, `\n`):
		return errors.New("must be plain text, with spaces between prefixes: no quotes, commas, semicolons or ~, and no * but at its end")
	}
	return nil
}
