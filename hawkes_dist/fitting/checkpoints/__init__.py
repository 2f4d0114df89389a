"""A fit's progress as files, and the names that those files hold."""
