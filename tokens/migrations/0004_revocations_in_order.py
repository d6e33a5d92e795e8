from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("keys", "0002_any_vendor"),
        ("tokens", "0003_any_vendor"),
    ]

    operations = [
        migrations.AddIndex(
            model_name="revocation",
            index=models.Index(fields=["project", "id"], name="revocation_in_order"),
        ),
    ]
