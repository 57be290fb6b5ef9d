package cas

// CheckPackList checks the list at the start of a pack, which reads never use.
// It needs only the bytes before the first frame.
func CheckPackList(start []byte) error {
	_, err := listPack(start)
	return err
}
