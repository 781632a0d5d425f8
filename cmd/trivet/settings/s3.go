package settings

import "trivet/runners/backup"

// S3 is the settings by which a node, `trivet backup` and `trivet restore` all reach S3.
type S3 struct {
	Endpoint     string `name:"backup-s3-endpoint" placeholder:"URL" help:"Server for s3:// URLs. The default is AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL or else Amazon's."`
	InstanceRole bool   `name:"backup-s3-instance-role" help:"Without credentials in the AWS_* variables or files, use the role of the machine or pod."`
}

// Store returns the store at a directory's path or at s3://bucket/prefix.
func (s S3) Store(location string) (backup.Store, error) {
	return backup.NewStore(location, backup.S3Settings(s))
}
