package remote

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"os"
)

// A signature is the last frame of an artifact, of the kind that zstd decoders skip. So
// it survives any server, and a reader without the signing key need not know of it.
const (
	skippableFrame = 0x184D2A5E
	signatureLabel = "nadle-signature 1\n"
	signatureSize  = 8 + len(signatureLabel) + sha256.Size
)

var errSignature = errors.New("the signature is missing or wrong")

// signatureOf covers the cache key too, so that a signed artifact serves no other.
func signatureOf(file *os.File, size int64, signingKey, key string) ([]byte, error) {
	mac := hmac.New(sha256.New, []byte(signingKey))
	mac.Write([]byte(signatureLabel + key + "\n"))
	_, err := io.Copy(mac, io.NewSectionReader(file, 0, size))
	frame := binary.LittleEndian.AppendUint32(nil, skippableFrame)
	frame = binary.LittleEndian.AppendUint32(frame, uint32(signatureSize-8))
	return mac.Sum(append(frame, signatureLabel...)), err
}

// sign appends a signature to a file of that size, and returns the new size.
func sign(file *os.File, size int64, signingKey, key string) (int64, error) {
	signature, err := signatureOf(file, size, signingKey, key)
	if err == nil {
		_, err = file.WriteAt(signature, size)
	}
	return size + int64(signatureSize), err
}

func verify(file *os.File, size int64, signingKey, key string) error {
	found := make([]byte, signatureSize)
	if size -= int64(signatureSize); size < 0 {
		return errSignature
	}
	if _, err := file.ReadAt(found, size); err != nil {
		return err
	}
	want, err := signatureOf(file, size, signingKey, key)
	if err == nil && !hmac.Equal(found, want) {
		return errSignature
	}
	return err
}
