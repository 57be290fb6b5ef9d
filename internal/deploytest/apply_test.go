//go:build unix

package deploytest

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

func TestExampleAppliesOnMoto(t *testing.T) {
	providers := os.Getenv("CXSTORE_TEST_TOFU_PROVIDERS")
	if providers == "" {
		t.Skip("run this with make terraform-moto, which installs OpenTofu, its providers and moto")
	}
	alarms := []string{"cpu", "erasure-overdue", "memory", "too-few-frontends", "trouble"}
	for name, c := range map[string]struct{ overlays, alarms []string }{
		"as it is":     {[]string{"gaps"}, alarms},
		"with options": {[]string{"gaps", "options"}, slices.Concat(alarms, []string{"export-failed", "export-not-started", "export-overdue"})},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := startMoto(t)
			w := newWorkspace(t, m, providers, c.overlays...)
			w.tofu("init")
			t.Log(summary.FindString(w.tofu("apply", "-auto-approve")))
			w.tofu("plan", "-detailed-exitcode") // It fails unless the plan is empty.

			wantAlarms(t, m, c.alarms)
			store := testenv.S3{Endpoint: string(m), Bucket: strings.TrimPrefix(w.tofu("output", "-raw", "bucket"), "s3://")}
			removeTLSPolicy(t, store)
			f := startDeployedFrontend(t, m)
			write(t, dial(t, balance(t, f.ports, f.ports).protocol, clientToken(t, m, w)), "deployed")
			f.Stop()

			takeDown(t, w)
			wantAlarms(t, m, nil)
			wantStoreKept(t, store)
		})
	}
}

var summary = regexp.MustCompile(`\w+ complete! .*`)

func wantAlarms(t *testing.T, m moto, want []string) {
	t.Helper()
	var reply struct{ MetricAlarms []struct{ AlarmName string } }
	m.ask(t, cloudWatch, "DescribeAlarms", map[string]any{"AlarmNamePrefix": "cxstore-"}, &reply)
	var got []string
	for _, alarm := range reply.MetricAlarms {
		got = append(got, strings.TrimPrefix(alarm.AlarmName, "cxstore-"))
	}
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Errorf("the alarms are %q, want %q", got, want)
	}
}

// removeTLSPolicy clears the way for a frontend: moto applies the denial to every request.
func removeTLSPolicy(t *testing.T, store testenv.S3) {
	t.Helper()
	policy, err := store.Client(t).GetBucketPolicy(t.Context(), store.Bucket)
	if err != nil || !strings.Contains(policy, "aws:SecureTransport") {
		t.Fatalf("the bucket's policy is %q, %v; want one that demands TLS", policy, err)
	}
	check(t, store.Client(t).SetBucketPolicy(t.Context(), store.Bucket, ""))
}

// startDeployedFrontend plays ECS: it runs the service's task, with the secrets that the task names.
func startDeployedFrontend(t *testing.T, m moto) frontend {
	t.Helper()
	var cluster struct {
		Services []struct{ TaskDefinition string }
	}
	m.ask(t, ecs, "DescribeServices", map[string]any{"cluster": "cxstore", "services": []string{"frontend"}}, &cluster)
	if len(cluster.Services) != 1 {
		t.Fatal("the cluster has no service of frontends")
	}
	var reply struct {
		TaskDefinition struct {
			ContainerDefinitions [1]struct {
				Command              []string
				Environment, Secrets []struct{ Name, Value, ValueFrom string }
			}
		}
	}
	m.ask(t, ecs, "DescribeTaskDefinition", map[string]any{"taskDefinition": cluster.Services[0].TaskDefinition}, &reply)
	container := reply.TaskDefinition.ContainerDefinitions[0]

	env := map[string]string{"AWS_ENDPOINT_URL": string(m)}
	for _, variable := range container.Environment {
		env[variable.Name] = variable.Value
	}
	for _, variable := range container.Secrets {
		arn, version, _ := strings.Cut(variable.ValueFrom, ":::")
		env[variable.Name] = readSecret(t, m, map[string]any{"SecretId": arn, "VersionId": version})
	}
	at := freePorts(t)
	env["CXSTORE_LISTEN"], env["CXSTORE_HTTP"], env["CXSTORE_PEER"] = loopback(at.protocol), loopback(at.http), loopback(at.peer)
	f := frontend{Process: testenv.Start(t, environ(env), testenv.Binary(t), container.Command...), ports: at}
	awaitReady(f.Process, at.http)
	return f
}

// clientToken fetches the token that the output "connect" tells clients to.
func clientToken(t *testing.T, m moto, w workspace) string {
	t.Helper()
	_, rest, _ := strings.Cut(w.tofu("output", "-raw", "connect"), "--secret-id ")
	arn, _, _ := strings.Cut(rest, " ")
	return readSecret(t, m, map[string]any{"SecretId": arn})
}

func readSecret(t *testing.T, m moto, which map[string]any) string {
	t.Helper()
	var reply struct{ SecretString string }
	m.ask(t, secretsManager, "GetSecretValue", which, &reply)
	return reply.SecretString
}

// takeDown follows "Taking it down" in docs/deployment.md.
func takeDown(t *testing.T, w workspace) {
	t.Helper()
	if output, err := w.try("destroy", "-auto-approve"); err == nil || !strings.Contains(output, "prevent_destroy") {
		t.Fatalf("a destroy with the buckets in the state ended with %v; want a refusal\n%s", err, output)
	}
	buckets := slices.DeleteFunc(strings.Fields(w.tofu("state", "list")), func(address string) bool {
		return !strings.Contains(address, ".aws_s3_bucket")
	})
	w.tofu(append([]string{"state", "rm"}, buckets...)...)
	t.Log(summary.FindString(w.tofu("destroy", "-auto-approve")))
}

func wantStoreKept(t *testing.T, store testenv.S3) {
	t.Helper()
	versioning, err := store.Client(t).GetBucketVersioning(t.Context(), store.Bucket)
	if err != nil || !versioning.Enabled() {
		t.Errorf("versioning is %q, %v; want it on", versioning.Status, err)
	}
	port := freePort(t)
	testenv.Serve(t, "--bucket", store.URL(), "--listen", loopback(port))
	wantPayload(t, dial(t, port, ""), 1, "deployed")
}
