package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
)

const (
	// partBytes of an upload are held in memory. S3 takes 10,000 parts, so a backup may have 78 GiB.
	partBytes = 8 << 20
	// maxTries of one request. The schedule tries the whole backup again anyway.
	maxTries = 3
)

// S3Settings say how to reach S3, beyond what the AWS_* variables say.
type S3Settings struct {
	Endpoint     string // a URL or a host; empty for the variables' or Amazon's
	InstanceRole bool   // without other credentials, ask the machine's or pod's metadata service
}

// bucket is a Store under a prefix in S3.
type bucket struct {
	client       *minio.Client
	name, prefix string
	credentials  *credentials.Credentials
}

func newBucket(location string, settings S3Settings) (*bucket, error) {
	scheme, rest, _ := strings.Cut(location, "://")
	name, prefix, _ := strings.Cut(rest, "/")
	switch {
	case strings.Contains(rest, "@") && strings.Contains(name, ":"), strings.Contains(name, "@"):
		return nil, errors.New("the URL must hold no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	case !strings.EqualFold(scheme, "s3"):
		return nil, errors.New("the only kind of URL is s3://bucket/prefix; a server's address goes in --backup-s3-endpoint")
	case s3utils.CheckValidBucketName(name) != nil:
		return nil, fmt.Errorf("%q is not the name of a bucket, as in s3://bucket/prefix", name)
	}
	endpoint, err := parseEndpoint(cmp.Or(settings.Endpoint, os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"), "s3.amazonaws.com"))
	if err != nil {
		return nil, err
	}
	b := &bucket{name: name, prefix: strings.Trim(path.Clean("/"+prefix), "/"), credentials: findCredentials(settings.InstanceRole)}
	b.client, err = minio.New(endpoint.Host, &minio.Options{
		Creds: b.credentials, Secure: endpoint.Scheme == "https", MaxRetries: maxTries,
		Region: cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION")),
	})
	return b, err
}

func parseEndpoint(text string) (*url.URL, error) {
	if !IsURL(text) {
		text = "https://" + text
	}
	endpoint, err := url.Parse(strings.TrimSuffix(text, "/"))
	if err != nil || endpoint.Scheme != "http" && endpoint.Scheme != "https" || endpoint.Host == "" || endpoint.User != nil || endpoint.Path != "" {
		// It is not quoted, since it may hold a password.
		return nil, errors.New("the S3 endpoint must be a host or a URL with no user and no path, such as https://s3.example.com:9000")
	}
	return endpoint, nil
}

// credentialVariables hold credentials, or say where to get them.
var credentialVariables = []string{
	"AWS_ACCESS_KEY_ID", "AWS_ACCESS_KEY", "AWS_SECRET_ACCESS_KEY", "AWS_SECRET_KEY", "AWS_SESSION_TOKEN",
	"AWS_SHARED_CREDENTIALS_FILE", "AWS_PROFILE", "AWS_WEB_IDENTITY_TOKEN_FILE",
	"AWS_CONTAINER_AUTHORIZATION_TOKEN", "AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
}

// findCredentials reads credentialVariables now, so that they can be unset. Files are read at each use, and so can rotate.
func findCredentials(instanceRole bool) *credentials.Credentials {
	variables, _ := (&credentials.EnvAWS{}).RetrieveWithCredContext(nil) // it never fails
	providers := []credentials.Provider{
		&credentials.Static{Value: variables},
		&credentials.FileAWSCredentials{Filename: os.Getenv("AWS_SHARED_CREDENTIALS_FILE"), Profile: os.Getenv("AWS_PROFILE")},
	}
	if instanceRole {
		role := &credentials.IAM{}
		role.EKSIdentity.TokenFile = os.Getenv("AWS_WEB_IDENTITY_TOKEN_FILE")
		role.Container.AuthorizationToken = os.Getenv("AWS_CONTAINER_AUTHORIZATION_TOKEN")
		role.Container.CredentialsFullURI = os.Getenv("AWS_CONTAINER_CREDENTIALS_FULL_URI")
		role.Container.CredentialsRelativeURI = os.Getenv("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")
		providers = append(providers, role)
	}
	return credentials.NewChainCredentials(providers)
}

// UnsetCredentials keeps child processes from inheriting the credentials that a store in S3 has read.
func UnsetCredentials(store Store) {
	if _, inS3 := store.(*bucket); inS3 {
		for _, name := range credentialVariables {
			_ = os.Unsetenv(name) // fails only for a name that cannot be set
		}
	}
}

func (b *bucket) String() string { return "s3://" + path.Join(b.name, b.prefix) }

func (b *bucket) key(name string) string { return strings.TrimPrefix(b.prefix+"/"+name, "/") }

// Put implements [Store].
func (b *bucket) Put(ctx context.Context, name string, content io.Reader) error {
	_, err := b.client.PutObject(ctx, b.name, b.key(name), wholeReader{content}, -1, minio.PutObjectOptions{
		PartSize: partBytes, ContentType: "application/octet-stream", SendContentMd5: true,
		// Not every server reads chunked signatures. The MD5 of each part is signed instead.
		DisableContentSha256: true,
	})
	return b.explain(err)
}

// wholeReader hides [io.ErrUnexpectedEOF], which the library would take for the end of the content.
type wholeReader struct{ io.Reader }

func (r wholeReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the backup was cut short")
	}
	return n, err
}

// Open implements [Store].
func (b *bucket) Open(ctx context.Context, name string) (io.ReadCloser, error) {
	content, _, _, err := minio.Core{Client: b.client}.GetObject(ctx, b.name, b.key(name), minio.GetObjectOptions{})
	return content, b.explain(err)
}

// List implements [Store].
func (b *bucket) List(ctx context.Context) (files []File, err error) {
	for object := range b.client.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.key("")}) {
		if object.Err != nil {
			return nil, b.explain(object.Err)
		}
		if name := strings.TrimPrefix(object.Key, b.key("")); name != "" && !strings.Contains(name, "/") {
			files = append(files, File{name, object.LastModified})
		}
	}
	return files, ctx.Err()
}

// Remove implements [Store].
func (b *bucket) Remove(ctx context.Context, name string) error {
	return b.explain(b.client.RemoveObject(ctx, b.name, b.key(name), minio.RemoveObjectOptions{}))
}

// explain adds a hint to a refusal if no credentials were found, since the server's error does not say that.
func (b *bucket) explain(err error) error {
	if minio.ToErrorResponse(err).StatusCode/100 != 4 {
		return err
	}
	if found, _ := b.credentials.GetWithContext(nil); found.AccessKeyID == "" {
		return fmt.Errorf("%w; no credentials were found in the AWS_* variables or files", err)
	}
	return err
}
