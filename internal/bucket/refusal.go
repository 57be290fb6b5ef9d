package bucket

// A Refusal is a failure that repeating the request will not cure, such as a
// missing bucket or denied access. Someone has to change a setting.
type Refusal struct {
	Cause error
	Hint  string // what to do about it
}

func (r *Refusal) Error() string { return r.Cause.Error() + "; " + r.Hint }

func (r *Refusal) Unwrap() error { return r.Cause }
