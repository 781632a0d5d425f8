package backup

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"filippo.io/age"
	"github.com/klauspost/compress/zstd"
)

// A backup is a snapshot. It may be compressed with zstd, and then encrypted with age, so that the
// usual tools of both can open it. Each layer starts with its own mark.
const (
	zstdMark = "\x28\xb5\x2f\xfd"
	ageMark  = "age-encryption.org/"
	// windowBytes bounds the memory of compressing and of reading back.
	windowBytes = 1 << 20
)

// ErrEncrypted means that a backup cannot be read without an identity.
var ErrEncrypted = errors.New("it is encrypted")

// ParseRecipients reads age public keys. Its error does not quote them, in case one is a secret key.
func ParseRecipients(keys []string) ([]age.Recipient, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	text := strings.Join(strings.Fields(strings.Join(keys, " ")), "\n")
	recipients, err := age.ParseRecipients(strings.NewReader(text))
	switch {
	case strings.Contains(strings.ToUpper(text), "AGE-SECRET-KEY"):
		return nil, errors.New("that is a secret key, which must not be kept with the cluster; `age-keygen -y FILE` prints its public key")
	case err != nil:
		return nil, errors.New("that is not an age public key, which starts with age1; `age-keygen` makes one")
	}
	// Not all kinds of key can be combined.
	_, err = age.Encrypt(io.Discard, recipients...)
	return recipients, err
}

// Pack compresses the snapshot that save writes, and encrypts it if there are recipients.
func Pack(to io.Writer, recipients []age.Recipient, save func(io.Writer) error) error {
	if len(recipients) == 0 {
		return compress(to, save)
	}
	encrypted, err := age.Encrypt(to, recipients...)
	if err != nil {
		return err
	}
	if err := compress(encrypted, save); err != nil {
		return err
	}
	return encrypted.Close()
}

func compress(to io.Writer, save func(io.Writer) error) error {
	compressed, err := zstd.NewWriter(to, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(windowBytes))
	if err != nil {
		return err
	}
	if err := save(compressed); err != nil {
		return err
	}
	return compressed.Close()
}

// Unpack returns the snapshot in a backup, whether it is plain, compressed or encrypted.
func Unpack(from io.Reader, identities []age.Identity) (io.Reader, error) {
	content := bufio.NewReader(from)
	if startsWith(content, ageMark) {
		if len(identities) == 0 {
			return nil, ErrEncrypted
		}
		decrypted, err := age.Decrypt(content, identities...)
		if err != nil {
			return nil, fmt.Errorf("cannot decrypt it: %w", err)
		}
		content = bufio.NewReader(decrypted)
	}
	if !startsWith(content, zstdMark) {
		return content, nil
	}
	// With a concurrency of 1 it starts no goroutine, and so needs no closing.
	return zstd.NewReader(content, zstd.WithDecoderConcurrency(1))
}

// startsWith leaves the reporting of a short or unreadable backup to whoever reads on.
func startsWith(content *bufio.Reader, mark string) bool {
	start, _ := content.Peek(len(mark))
	return string(start) == mark
}
