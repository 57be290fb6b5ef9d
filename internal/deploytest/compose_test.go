//go:build unix

package deploytest

import (
	"maps"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/cxstore/cxstore/internal/testenv"
)

type service struct {
	Extends     struct{ File, Service string }
	Command     []string
	Environment map[string]string
}

// composeService reads a service, with what it extends.
func composeService(t *testing.T, file, name string) service {
	t.Helper()
	var project struct{ Services map[string]service }
	check(t, yaml.Unmarshal([]byte(source(t, "localstack/"+file)), &project))
	s, ok := project.Services[name]
	if !ok {
		t.Fatalf("%s has no service %s", file, name)
	}
	if s.Extends.File == "" {
		return s
	}
	base := composeService(t, s.Extends.File, s.Extends.Service)
	maps.Copy(base.Environment, s.Environment)
	if s.Command != nil {
		base.Command = s.Command
	}
	return base
}

// startService changes only what names a host, a port or a key.
func startService(t *testing.T, s service, at ports, s3 testenv.S3) *testenv.Process {
	t.Helper()
	here := strings.NewReplacer(
		":9009", ":"+at.protocol, ":9010", ":"+at.http, ":9011", ":"+at.peer,
		"http://minio:9000", s3.Endpoint, "http://localstack:4566", s3.Endpoint, "/cxstore", "/"+s3.Bucket,
	)
	env := map[string]string{}
	for name, value := range s.Environment {
		env[name] = here.Replace(value)
	}
	env["AWS_ACCESS_KEY_ID"], env["AWS_SECRET_ACCESS_KEY"] = testenv.AccessKey, testenv.SecretKey
	wantKnownVariables(t, env)
	confine(t, env)
	process := testenv.Start(t, environ(env), testenv.Binary(t), s.Command...)
	awaitReady(process, at.http)
	return process
}

// confine moves a container's listeners to loopback. It first checks what that
// would hide: they must be open to other containers, and serve must allow it.
func confine(t *testing.T, env map[string]string) {
	t.Helper()
	if env["CXSTORE_TOKEN_LIST"] == "" && env["CXSTORE_NO_AUTH"] != "true" {
		t.Error("with neither tokens nor CXSTORE_NO_AUTH, serve refuses to listen beyond loopback")
	}
	for _, name := range []string{"CXSTORE_LISTEN", "CXSTORE_HTTP", "CXSTORE_PEER"} {
		port, open := strings.CutPrefix(env[name], "0.0.0.0:")
		if !open {
			t.Fatalf("%s is %q, which other containers may not reach", name, env[name])
		}
		env[name] = loopback(port)
	}
}

// wantKnownVariables catches a misspelt or outdated variable, which would do nothing.
func wantKnownVariables(t *testing.T, env map[string]string) {
	t.Helper()
	help := testenv.Start(t, nil, testenv.Binary(t), "serve", "--help")
	check(t, help.Wait())
	for name := range env {
		setting, ours := strings.CutPrefix(name, "CXSTORE_")
		flag := "--" + strings.ToLower(strings.ReplaceAll(setting, "_", "-"))
		if ours && !regexp.MustCompile(`(?m)^\s+`+flag+`\s`).MatchString(help.Stdout()+help.Logs()) {
			t.Errorf("%s is set, but serve has no flag %s", name, flag)
		}
	}
}

// MinIO plays the bucket for both files, through the driver that each one names.
func TestComposeFiles(t *testing.T) {
	minio := testenv.MinIO(t)
	for _, file := range []string{"minio.yaml", "localstack.yaml"} {
		t.Run(file, func(t *testing.T) {
			s3, at := minio.NewBucket(t), [2]ports{freePorts(t), freePorts(t)}
			first := startService(t, composeService(t, file, "frontend-1"), at[0], s3)
			startService(t, composeService(t, file, "frontend-2"), at[1], s3)
			front := balance(t, at[0], at[1])

			id := write(t, dial(t, front.protocol, ""), "through HAProxy")
			if got := status(front.http, "/v1/contexts"); got != http.StatusOK {
				t.Errorf("the HTTP API answered %d through HAProxy", got)
			}
			first.Stop()
			wantPayload(t, dial(t, front.protocol, ""), id, "through HAProxy")
		})
	}
}

func TestMinIOImageMatchesItsUsers(t *testing.T) {
	version := regexp.MustCompile(`MINIO_VERSION := (\S+)`).FindStringSubmatch(source(t, "Makefile"))
	if version == nil || !strings.Contains(source(t, "localstack/minio/Dockerfile"), "minio@"+version[1]) {
		t.Errorf("the image does not build the MinIO that the tests run (%q)", version)
	}
	minio, frontend := composeService(t, "minio.yaml", "minio").Environment, composeService(t, "minio.yaml", "frontend-1").Environment
	if minio["MINIO_ROOT_USER"] != frontend["AWS_ACCESS_KEY_ID"] || minio["MINIO_ROOT_PASSWORD"] != frontend["AWS_SECRET_ACCESS_KEY"] {
		t.Error("the frontends do not have MinIO's keys")
	}
}
