"""What every layer needs: errors, array types, MPI helpers and the form compiler."""
