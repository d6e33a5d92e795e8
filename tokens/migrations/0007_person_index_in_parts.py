import django.db.models.functions.text
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("keys", "0005_identity_providers"),
        ("tokens", "0006_logged_channels"),
    ]

    operations = [
        migrations.RemoveIndex(
            model_name="loggedtoken",
            name="token_log_by_person",
        ),
        migrations.AddIndex(
            model_name="loggedtoken",
            index=models.Index(
                models.Func(models.F("id"), template="((%(expressions)s >> 12) & 63)"),
                django.db.models.functions.text.Lower("participant_id"),
                models.F("id"),
                name="token_log_by_person",
            ),
        ),
    ]
