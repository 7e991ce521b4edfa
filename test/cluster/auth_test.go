package cluster

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/nats-io/nkeys"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// writeCertificate makes one self-signed certificate that serves as the authority,
// the server's and the clients'.
func writeCertificate(dir *harness.Project) {
	key := check.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	template.Subject.CommonName = "fleet"
	dir.Write("cert.pem", string(pem.EncodeToMemory(&pem.Block{
		Type: "CERTIFICATE", Bytes: check.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)),
	})))
	dir.Write("key.pem", string(pem.EncodeToMemory(&pem.Block{
		Type: "PRIVATE KEY", Bytes: check.Must(x509.MarshalPKCS8PrivateKey(key)),
	})))
}

// token returns a NATS JWT in which issuer vouches for subject.
func token(issuer, subject nkeys.KeyPair, kind, claims string) string {
	encode := base64.RawURLEncoding.EncodeToString
	body := check.Must(json.Marshal(map[string]any{
		"iss": check.Must(issuer.PublicKey()), "sub": check.Must(subject.PublicKey()), "iat": time.Now().Unix(), "name": kind,
		"nats": json.RawMessage(fmt.Sprintf(`{%s "type": %q, "version": 2}`, claims, kind)),
	}))
	signed := encode([]byte(`{"typ":"JWT","alg":"ed25519-nkey"}`)) + "." + encode(body)
	return signed + "." + encode(check.Must(issuer.Sign([]byte(signed))))
}

// writeCredentials returns the server's side of the credentials file that it writes.
func writeCredentials(dir *harness.Project) string {
	operator, user := check.Must(nkeys.CreateOperator()), check.Must(nkeys.CreateUser())
	system, account := check.Must(nkeys.CreateAccount()), check.Must(nkeys.CreateAccount())
	const unlimited = `"subs": -1, "data": -1, "payload": -1`
	dir.Write("user.creds", fmt.Sprintf("-----BEGIN NATS USER JWT-----\n%s\n------END NATS USER JWT------\n\n"+
		"-----BEGIN USER NKEY SEED-----\n%s\n------END USER NKEY SEED------\n",
		token(account, user, "user", unlimited+","), check.Must(user.Seed())))
	limits := `"limits": {` + unlimited + `, "conn": -1, "imports": -1, "exports": -1, ` +
		`"wildcards": true, "disk_storage": -1, "streams": -1, "consumer": -1},`
	return fmt.Sprintf("operator: %q\nsystem_account: %s\nresolver: MEMORY\nresolver_preload: { %[2]s: %q, %s: %q }\n",
		token(operator, operator, "operator", ""), check.Must(system.PublicKey()), token(operator, system, "account", ""),
		check.Must(account.PublicKey()), token(operator, account, "account", limits))
}

func TestCredentialsAndTLS(t *testing.T) {
	t.Parallel()
	keys := harness.NewProject(t)
	writeCertificate(keys)
	cert, key := keys.Path("cert.pem"), keys.Path("key.pem")
	server := startServer(t, writeCredentials(keys)+
		fmt.Sprintf("tls { cert_file: %q, key_file: %q, ca_file: %[1]q, verify: true }", cert, key))
	flags := []string{
		server.URL(), "--cluster-ca", cert, "--cluster-cert", cert, "--cluster-key", key, "--cluster-creds",
		keys.Path("user.creds"),
	}

	f := &fleet{t: t, server: server, config: `job("a", ": > $BOARD/free");`, board: harness.NewProject(t)}
	coordinator := f.checkout("coordinator")
	for given, cause := range map[int]string{1: "certificate", 7: "Authorization"} {
		f.flags = flags[:given]
		check.Contains(t, f.start(coordinator, "hold a").Wait().Expect(t, 2).Stderr, "Cannot connect to the cluster", cause)
	}
	f.flags = []string{server.URL(), "--cluster-cert", cert, "--cluster-key", keys.Path("user.creds")}
	check.Contains(t, f.start(coordinator, "hold a").Wait().Expect(t, 2).Stderr, "cert.pem and ", "user.creds: ")
	// The server has read its copies, and the clients get them as an editor on Windows saves them.
	for _, name := range []string{"cert.pem", "key.pem", "user.creds"} {
		keys.Write(name, "\ufeff"+strings.ReplaceAll(keys.Read(name), "\n", "\r\n"))
	}
	f.flags = flags
	f.join(f.checkout("away"))
	// The coordinator gets the credentials as PowerShell's > saves them.
	wide := check.Must(binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(keys.Read("user.creds")))))
	keys.Write("wide.creds", string(wide))
	f.flags = slices.Concat(flags[:len(flags)-1], []string{keys.Path("wide.creds")})
	f.start(coordinator, "hold a").Wait().Expect(t, 0)
	f.ran("a", "away")
}
