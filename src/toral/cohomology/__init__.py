"""The paper's algorithms on a complex and cocycles that you supply."""
