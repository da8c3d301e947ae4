"""What comes out: the result classes, their saved forms, and the logs from which a long run resumes."""
